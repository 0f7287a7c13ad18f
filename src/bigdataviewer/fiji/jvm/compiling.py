"""Compiling the files in `fiji/java` with Javassist, which every Fiji has, whereas javac it may not.

They are ordinary Java 8, within what Javassist reads: one class to a file, and no generics, annotations, lambdas,
inner classes, boxing, varargs or for-each loops. Javassist takes one member at a time, so they are split here.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from bigdataviewer.fiji.jvm.java import JavaObject

PACKAGE = "bdvpython"

_FOLDER = Path(__file__).parents[1] / "java"
_JAVA_8 = 52
_LITERAL = r'"(?:\\.|[^"\\])*"'
_COMMENT = re.compile(rf"({_LITERAL})|//[^\n]*|/\*.*?\*/", re.DOTALL)
_PUNCTUATION = re.compile(rf"{_LITERAL}|[{{}};]")
_HEAD = re.compile(r"public (class|interface) \w+(?: extends ([\w.]+))?(?: implements ([\w., ]+?))? \{")


@dataclass(frozen=True)
class JavaSource:
    path: Path

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def text(self) -> str:
        return self.path.read_text("utf-8")


def java_sources(*folders: str) -> list[JavaSource]:
    return [JavaSource(path) for folder in folders for path in sorted((_FOLDER / folder).glob("*.java"))]


def compile_with_javassist(
    java_class: Callable[[str], JavaObject], pool: JavaObject, sources: Sequence[JavaSource], package: str
) -> dict[str, JavaObject]:
    """The `CtClass` of each source, by its simple name. `pool` finds the libraries."""
    pool.importPackage(package)
    parsed = {source.name: _Parsed(source) for source in sources}
    made = {
        name: (pool.makeInterface if each.is_interface else pool.makeClass)(f"{package}.{name}")
        for name, each in parsed.items()
    }
    # Members refer to each other, so all are declared before a constructor, and then a method, gets its body.
    new_method, new_constructor = (
        java_class("javassist.CtNewMethod"),
        java_class("javassist.CtNewConstructor"),
    )
    stubs = []
    for name, each in parsed.items():
        owner = made[name]
        owner.getClassFile().setMajorVersion(_JAVA_8)
        if each.parent:
            owner.setSuperclass(pool.get(_binary_name(each.parent)))
        for interface in each.interfaces:
            owner.addInterface(pool.get(_binary_name(interface)))
        for member in each.fields:
            owner.addField(java_class("javassist.CtField").make(member, owner))
        for member in each.methods:
            if each.is_interface:
                owner.addMethod(new_method.make(f"public abstract {member}", owner))
            else:
                owner.addMethod(
                    stub := new_method.make(member.partition("{")[0] + "{ throw new Error(); }", owner)
                )
                stubs.append((owner, stub, member))
    for name, each in parsed.items():
        for member in each.constructors:
            made[name].addConstructor(new_constructor.make(member, made[name]))
    for owner, stub, member in stubs:
        method = new_method.make(member, owner)
        owner.removeMethod(stub)
        owner.addMethod(method)
    return made


class _Parsed:
    """A class as its members, with every imported name written out."""

    def __init__(self, source: JavaSource) -> None:
        text = _COMMENT.sub(lambda found: found[1] or "", source.text)
        imports = {name.rpartition(".")[2]: name for name in re.findall(r"import ([\w.]+);", text)}
        text = re.sub(rf"{_LITERAL}|(?<![\w.])\w+", lambda found: imports.get(found[0], found[0]), text)
        head = _HEAD.search(text)
        assert head is not None, source.path
        self.is_interface = head[1] == "interface"
        self.parent = head[2]
        self.interfaces = head[3].split(", ") if head[3] else []
        self.fields: list[str] = []
        self.constructors: list[str] = []
        self.methods: list[str] = []
        for member in _members(text[head.end() : text.rindex("}")]):
            if member.endswith(";") and not self.is_interface:
                self.fields.append(member)
            else:
                is_constructor = member.partition("(")[0].split()[-1] == source.name
                (self.constructors if is_constructor else self.methods).append(member)
        if not self.constructors and not self.is_interface:
            self.constructors.append(f"public {source.name}() {{ }}")


def _members(body: str) -> Iterator[str]:
    depth = start = 0
    for mark in _PUNCTUATION.finditer(body):
        depth += {"{": 1, "}": -1}.get(mark[0], 0)
        if depth == 0 and mark[0] in (";", "}"):
            yield body[start : mark.end()].strip()
            start = mark.end()


def _binary_name(name: str) -> str:
    """A nested class goes by Outer$Inner."""
    return re.sub(r"(\.[A-Z]\w*)\.", r"\1$", name) if "." in name else f"java.lang.{name}"
