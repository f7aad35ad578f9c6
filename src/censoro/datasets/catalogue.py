"""What each bundled table holds, and whose it is."""

from typing import NamedTuple


class Dataset(NamedTuple):
    title: str
    columns: dict[str, str]
    conventions: str
    usage: str
    credit: str


CATALOGUE = {
    "channing": Dataset(
        title="Deaths at Channing House retirement centre (462 rows; left-truncated)",
        columns={
            "entry": "age in months at entry",
            "time": "age in months at death or censoring",
            "event": "1 death, 0 right-censored",
            "sex": "female or male",
        },
        conventions=(
            "A resident is at risk on (entry, time]. Four rows are censored at entry and carry "
            "no information. One value is corrected: row 433, counting from 0, has entry 959 "
            "in boot::channing, after its death at 912. It is 859 here, as in KMsurv::channing "
            "and as boot's own duration of 53 months implies. The men's risk set empties early, "
            "so their Kaplan-Meier curve reaches 0 at 781 months."
        ),
        usage='SurvivalData.from_events(table["time"], table["event"], entry=table["entry"])',
        credit=(
            "Hyde (1980), in Biostatistics Casebook, 31-46. "
            'Copied from boot::channing in R (licence "Unlimited"), with one entry corrected.'
        ),
    ),
    "cosmesis": Dataset(
        title="Cosmetic deterioration after breast cancer treatment (94 rows; interval-censored)",
        columns={
            "left": "months to the last visit without deterioration",
            "right": "months to the first visit with it",
            "treatment": "RT (radiotherapy, 46 rows) or RCT (with chemotherapy, 48 rows)",
        },
        conventions=(
            "The event lies in (left, right]. left = 0 is left-censored and right = inf is "
            "right-censored. Other published copies have 95 or 96 rows, or differ in a few ends."
        ),
        usage='SurvivalData(table["left"], table["right"])',
        credit=(
            "Finkelstein & Wolfe (1985), Biometrics 41, 933-945. "
            "Identical row for row to interval::bcos in R (licence GPL >= 2)."
        ),
    ),
    "haemophilia": Dataset(
        title="HIV infection and AIDS in haemophiliacs (262 rows; censored origin)",
        columns={
            "origin_left": "six-month period of the last negative test",
            "origin_right": "period of the first positive test",
            "end": "period of the first symptoms of AIDS, or of the last follow-up",
            "event": "1 AIDS, 0 none seen",
            "group": "heavy (105 rows) or light (157 rows) treatment with blood factor",
        },
        conventions=(
            "Infection lies in the closed interval [origin_left, origin_right]. Those never seen "
            "infected have origin_right = inf and no end. The source's table lists 95 infections "
            "in the light group, where its text says 100; the table is followed here."
        ),
        usage=(
            'CensoredOriginData.from_events(table["origin_left"], table["origin_right"], '
            'table["end"], table["event"], closed="both", lattice=1)'
        ),
        credit=(
            "De Gruttola & Lagakos (1989), Biometrics 45, 1-11. Taken from a later thesis's "
            "reprint of their table (licence not established)."
        ),
    ),
    "heart": Dataset(
        title="The Stanford heart transplant programme (172 spells of 103 subjects)",
        columns={
            "subject": "the patient's number",
            "entry": "days from acceptance to the start of the spell",
            "time": "days from acceptance to its end",
            "event": "1 death, 0 alive at the end of the spell",
            "age": "age in years at acceptance, less 48",
            "transplant": "1 if the patient has had a transplant, 0 while waiting",
        },
        conventions="A patient who had a transplant has two spells (entry, time], which meet then.",
        usage=(
            'SurvivalData.from_events(table["time"], table["event"], entry=table["entry"], '
            'subject=table["subject"])'
        ),
        credit=(
            "Crowley & Hu (1977), JASA 72, 27-36. "
            "Copied from survival::heart in R (licence LGPL >= 2)."
        ),
    ),
    "leukaemia": Dataset(
        title="Remission in acute leukaemia (42 rows; right-censored)",
        columns={
            "time": "weeks of remission",
            "event": "1 relapse, 0 right-censored",
            "group": "6-MP or control",
        },
        conventions="At tied times, censoring follows events.",
        usage='SurvivalData.from_events(table["time"], table["event"])',
        credit=(
            "Gehan (1965), Biometrika. The same rows as MASS::gehan in R (licence GPL-2 | GPL-3)."
        ),
    ),
    "marijuana": Dataset(
        title="Age at first use of marijuana (21 rows, 191 students; doubly censored)",
        columns={
            "left": "age in years",
            "right": "age in years",
            "count": "number of students",
        },
        conventions=(
            "The event lies in (left, right], in the coding of npsurv. First use at age a is "
            "(a, a + 1]. Left-censored at age a is (0, a], which excludes age a. right = inf is "
            "right-censored. Analyses that code first use at age a as (a - 1, a] include age a "
            "in (0, a], and get a different curve."
        ),
        usage='SurvivalData(table["left"], table["right"], weights=table["count"])',
        credit=(
            "Turnbull & Weiss (1978), Biometrics 34, 367-375. "
            "Copied from npsurv::marijuana in R (licence GPL >= 2)."
        ),
    ),
    "stanford": Dataset(
        title="Survival after a heart transplant at Stanford (184 rows; right-censored)",
        columns={
            "time": "days from the transplant",
            "event": "1 death, 0 right-censored",
            "age": "age in years at the transplant",
            "t5": "tissue mismatch score",
        },
        conventions="t5 is missing in 27 rows.",
        usage='SurvivalData.from_events(table["time"], table["event"])',
        credit=(
            "Escobar & Meeker (1992), Biometrics 48, 507-528. "
            "Copied from survival::stanford2 in R (licence LGPL >= 2)."
        ),
    ),
    "transfusion": Dataset(
        title="Incubation of AIDS after a blood transfusion (258 adults; right-truncated)",
        columns={
            "time": "years from the infection to AIDS",
            "cutoff": "years from the infection to the end of the study",
        },
        conventions=(
            "A case is in the data only because time <= cutoff. Times are in whole quarters of a "
            "year."
        ),
        usage='SurvivalData(table["time"], table["time"], cutoff=table["cutoff"])',
        credit=(
            "Lagakos, Barraj & De Gruttola (1988), Biometrika 75, 515-523. "
            "Taken from KMsurv::aids in R (licence GPL >= 3)."
        ),
    ),
    "transplant": Dataset(
        title="Relapse or death after a bone marrow transplant (137 rows; competing risks)",
        columns={
            "time": "days from the transplant",
            "cause": "relapse, or death in remission; missing if right-censored",
            "group": "ALL, AML low or AML high: the leukaemia and its risk",
        },
        conventions="Every event has a known cause.",
        usage=(
            'SurvivalData.from_events(table["time"], table["cause"].notna(), cause=table["cause"])'
        ),
        credit=(
            "Copelan et al. (1991), Blood 78, 838-843. "
            "Taken from KMsurv::bmt in R (licence GPL >= 3)."
        ),
    ),
}
