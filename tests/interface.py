"""Describe the public interface, and list the ways in which it breaks an earlier description.

`interface.json` is the description at commit 1e8f883, which programs rely on. Lines may be added
to it, but none changed or removed. Running this file prints today's description.
"""

import argparse
import ast
import inspect
import json
from collections.abc import Mapping
from inspect import Parameter

from numpyro.infer.mcmc import MCMCKernel

import censoro as cs
from censoro.cli.parser import build_parser

OUTSIDE_BASES = (ValueError, UserWarning, Mapping, MCMCKernel)
PROTOCOLS = ("__len__", "__iter__", "__getitem__")
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def public_members(cls):
    """What censoro's own classes give `cls`, by name. A field without a default has None."""
    members = {}
    for base in cls.__mro__:
        if base.__module__.startswith("censoro"):
            own = dict.fromkeys(inspect.get_annotations(base)) | dict(vars(base))
            members = own | members
    return {
        name: member
        for name, member in sorted(members.items())
        if name in PROTOCOLS or not name.startswith(("_", "tree_"))
    }


def public_objects():
    """All that the top namespace, `cs.datasets` and `cs.simulate` export, by dotted name."""
    objects = {name: getattr(cs, name) for name in cs.__all__}
    for prefix, module in list(objects.items()):
        if inspect.ismodule(module):
            objects |= {f"{prefix}.{name}": getattr(module, name) for name in module.__all__}
    return objects


def signature_of(function, *, bound=False):
    """Such as "(data, *, level=0.95)"; without `self` if `bound`, and without private names."""
    parameters = list(inspect.signature(function).parameters.values())[bound:]
    public = [p.replace(annotation=p.empty) for p in parameters if not p.name.startswith("_")]
    return str(inspect.Signature(public))


def describe_names():
    """Each dotted name's kind, followed by its signature if a user can call it."""
    names = {}
    for name, value in public_objects().items():
        if not inspect.isclass(value):
            names[name] = "module" if inspect.ismodule(value) else f"function{signature_of(value)}"
            continue
        names[name] = "class" + signature_of(value) if _user_can_build(value) else "class"
        for key, member in public_members(value).items():
            if isinstance(member, classmethod | staticmethod):
                names[f"{name}.{key}"] = f"classmethod{signature_of(getattr(value, key))}"
            elif inspect.isfunction(member):
                names[f"{name}.{key}"] = f"method{signature_of(member, bound=True)}"
            else:
                names[f"{name}.{key}"] = "attribute"
    return dict(sorted(names.items()))


def _user_can_build(cls):
    if issubclass(cls, Exception):
        return False
    parameters = inspect.signature(cls).parameters.values()
    return not any(p.name.startswith("_") and p.default is p.empty for p in parameters)


def describe_bases():
    """The classes that `isinstance` and `except` may test each public class for."""
    classes = [value for value in public_objects().values() if inspect.isclass(value)]
    found = {
        cls.__name__: [b.__name__ for b in (*classes, *OUTSIDE_BASES) if b in cls.__mro__[1:]]
        for cls in classes
    }
    return {name: bases for name, bases in found.items() if bases}


def describe_options(parser, prefix):
    """Each subcommand, argument and flag, with what it takes and its default."""
    options = {}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, command in action.choices.items():
                options |= describe_options(command, f"{prefix} {name}")
            continue
        facts = {
            "values": 1 if action.nargs is None else action.nargs,
            "required": action.required,
            "default": None if action.nargs == 0 else action.default,
            "choices": action.choices and list(action.choices),
        }
        options |= {f"{prefix} {flag}": facts for flag in action.option_strings or [action.metavar]}
    return options


def describe():
    """The whole interface, in the form of `interface.json`."""
    return {
        "names": describe_names(),
        "bases": describe_bases(),
        "options": describe_options(build_parser(), "censoro"),
        "datasets": {name: list(cs.datasets.load(name)) for name in cs.datasets.names()},
    }


def parameters_of(signature):
    """The parameters of a signature given as text. Each default is its own text."""
    arguments = ast.parse(f"def f{signature}: ...").body[0].args
    positional = [(arg, Parameter.POSITIONAL_ONLY) for arg in arguments.posonlyargs]
    positional += [(arg, Parameter.POSITIONAL_OR_KEYWORD) for arg in arguments.args]
    defaults = [None] * (len(positional) - len(arguments.defaults)) + arguments.defaults
    rows = [(*pair, default) for pair, default in zip(positional, defaults, strict=True)]
    rows += [(arguments.vararg, Parameter.VAR_POSITIONAL, None)]
    keywords = zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True)
    rows += [(arg, Parameter.KEYWORD_ONLY, default) for arg, default in keywords]
    rows += [(arguments.kwarg, Parameter.VAR_KEYWORD, None)]
    return [
        Parameter(arg.arg, kind, default=ast.unparse(default) if default else Parameter.empty)
        for arg, kind, default in rows
        if arg
    ]


def signature_breaks(old, new):
    """Why a call that suited the `old` signature could fail, or mean another thing, under `new`."""
    old, new = parameters_of(old), parameters_of(new)
    named = {p.name: p for p in new if p.kind not in VARIADIC}
    for place, was in enumerate(old):
        if was.kind in VARIADIC:
            if was.kind not in (p.kind for p in new):
                yield f"{was} is gone"
            elif was.kind == Parameter.VAR_POSITIONAL and new[place].kind != was.kind:
                yield f"{was} has moved"
        elif (now := named.pop(was.name, None)) is None:
            yield f"{was.name} is gone"
        elif now.kind not in (was.kind, Parameter.POSITIONAL_OR_KEYWORD):
            yield f"{was.name} is now {now.kind.description}"
        elif was.kind != Parameter.KEYWORD_ONLY and new.index(now) != place:
            yield f"{was.name} has moved"
        elif was.default not in (Parameter.empty, now.default):
            yield f"{was.name} no longer defaults to {was.default}"
    yield from (f"{p.name} is new and required" for p in named.values() if p.default is p.empty)


def name_breaks(old, new):
    """What is wrong with the `new` result of `describe_names`, given the `old` one."""
    for name, was in old.items():
        kind, bracket, signature = was.partition("(")
        if name not in new:
            yield f"{name} is gone"
        elif new[name].partition("(")[0] != kind or (bracket and "(" not in new[name]):
            yield f"{name} was a {was}, and is a {new[name]}"
        elif bracket:
            faults = signature_breaks(bracket + signature, new[name].removeprefix(kind))
            yield from (f"{name}: {fault}" for fault in faults)


def option_breaks(old, new):
    """What is wrong with the `new` result of `describe_options`, given the `old` one."""
    for flag, was in old.items():
        if (now := new.get(flag)) is None:
            yield f"{flag} is gone"
            continue
        if (now["values"], now["default"]) != (was["values"], was["default"]):
            yield f"{flag} takes other values, or has another default"
        if now["choices"] and not set(was["choices"] or [None]) <= set(now["choices"]):
            yield f"{flag} has fewer choices"
    commands = {flag.rpartition(" ")[0] for flag in old}
    for flag, now in new.items():
        optional = not old.get(flag, {}).get("required")
        if now["required"] and optional and flag.rpartition(" ")[0] in commands:
            yield f"{flag} is now required"


if __name__ == "__main__":
    sections = (
        f'"{title}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        + "\n}"
        for title, part in describe().items()
    )
    print("{\n" + ",\n".join(sections) + "\n}")
