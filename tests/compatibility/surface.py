"""What programs and scripts rely on: the public Python names, the commands and their flags.

Each name has what it `offers`, which a later release may add to, and what it `needs` of a caller,
which a later release may not add to. To list an installed release: `python surface.py`.
"""

import importlib
import inspect
import json
import pkgutil
from enum import EnumType
from pathlib import PurePath
from typing import Unpack, get_args, get_origin, get_type_hints

from typer.main import get_command

import posfee.v1
from posfee_gateway import client
from posfee_gateway.cli.main import app
from posfee_gateway.client import models

_PLAIN = (bool, int, float, str, tuple, PurePath)


def surface():
    entries = (*_client(), *_generated(), *_commands("posfee", get_command(app)))
    return {name: {"offers": offers, "needs": needs} for name, offers, needs in entries}


def breaks(released, current):
    """In words, each thing that worked with the release and no longer would."""
    for name, old in released.items():
        if name not in current:
            yield f"{name} is gone"
            continue
        new = current[name]
        yield from (f"{name} lost {each}" for each in old["offers"] if each not in new["offers"])
        yield from (f"{name} now needs {each}" for each in new["needs"] if each not in old["needs"])


def _client():
    exported = {name: getattr(client, name) for name in client.__all__}
    for name, value in vars(models).items():
        if inspect.isclass(value) and value.__module__.startswith(models.__name__):
            exported[f"models.{name}"] = value
    for name, value in sorted(exported.items()):
        if inspect.isclass(value):
            yield from _class(f"client.{name}", value)
        else:
            yield f"client.{name}", *_signature(value)


def _class(name, kind):
    if isinstance(kind, EnumType):
        yield name, [f"{member.name}={member.value}" for member in kind], []
        return
    offers, needs = _signature(kind)
    offers += [f"is a {base.__name__}" for base in kind.__mro__ if issubclass(base, Exception)]
    for field, hint in get_type_hints(kind).items():
        if not field.startswith("_"):
            offers.append(f".{field}: {_type_name(hint)}")
    methods = {}
    for member, value in inspect.getmembers(kind):
        if member.startswith("_") and member not in ("__enter__", "__exit__"):
            continue
        offers.append(f".{member}")
        if kind is client.Client and callable(value):
            methods[f"{name}.{member}"] = value
    yield name, offers, needs
    yield from ((each, *_signature(method)) for each, method in methods.items())


def _signature(function):
    offers, needs = [], []
    signature = inspect.signature(function)
    for place, (name, parameter) in enumerate(signature.parameters.items()):
        if get_origin(parameter.annotation) is Unpack:
            (options,) = get_args(parameter.annotation)
            offers += sorted(options.__required_keys__ | options.__optional_keys__)
            needs += sorted(options.__required_keys__)
            continue
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            offers.append(parameter.kind.description)
            continue
        offers.append(name)
        if parameter.kind is not parameter.KEYWORD_ONLY:
            offers.append(f"{name} at {place}")
        if parameter.default is parameter.empty:
            needs.append(name)
        elif isinstance(parameter.default, _PLAIN):
            offers.append(f"{name}={parameter.default}")
    if inspect.isfunction(function) and signature.return_annotation is not signature.empty:
        offers.append(f"-> {_type_name(signature.return_annotation)}")
    return offers, needs


def _type_name(hint):
    """Without modules, as a class may move while its public name stays."""
    if arguments := get_args(hint):
        return f"{get_origin(hint).__name__}[{', '.join(map(_type_name, arguments))}]"
    return getattr(hint, "__name__", str(hint))


def _generated():
    """Only their names: `buf breaking` holds the fields and the methods."""
    for module in pkgutil.iter_modules(posfee.v1.__path__, "posfee.v1."):
        members = vars(importlib.import_module(module.name))
        own = [name for name, value in members.items() if not inspect.ismodule(value)]
        yield module.name, sorted(name for name in own if not name.startswith(("_", "GRPC_"))), []


def _commands(name, command):
    offers, needs, place = [], [], 0
    for parameter in command.params:
        if parameter.param_type_name == "argument":
            place += 1
            label = f"argument {place}"
            offers.append(label)
        else:
            label = parameter.opts[0]
            value = "" if parameter.is_flag else " VALUE"
            offers += [flag + value for flag in (*parameter.opts, *parameter.secondary_opts)]
        if parameter.multiple or parameter.nargs == -1:
            offers.append(f"{label} repeated")
        if parameter.envvar:
            offers.append(f"{label} from {parameter.envvar}")
        if isinstance(parameter.default, _PLAIN) and parameter.default:
            offers.append(f"{label} defaults to {parameter.default}")
        if isinstance(kind := parameter.type_descriptor.annotation, EnumType):
            offers += [f"{label} {choice.value}" for choice in kind]
        if parameter.required:
            needs.append(label)
    yield name, offers, needs
    if hasattr(command, "list_commands"):
        for each in command.list_commands(None):
            yield from _commands(f"{name} {each}", command.get_command(None, each))


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in surface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
