"""The NPMLE under right truncation or competing causes, whose unknowns are masses."""
