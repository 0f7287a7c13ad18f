"""Compiling our classes against a folder's own ImageJ, in a child process, with whichever compiler is at hand."""

import os
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

from py4j import java_gateway
from py4j.protocol import Py4JJavaError

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.fiji.jvm.compiling import PACKAGE, JavaSource, compile_with_javassist
from bigdataviewer.fiji.jvm.remote import Remote
from bigdataviewer.fiji.setup import finding
from bigdataviewer.fiji.setup.jars import plain_imagej_jars

_LIBRARIES = ("ij", "imagej-common", "javassist", "scijava-common")
_JAVAC = "com.sun.tools.javac.Main"
_QUICK_START = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]


def py4j_jar() -> Path:
    """A wheel puts it under the environment's share/, which py4j itself does not find in every layout."""
    above = Path(java_gateway.__file__).parents
    name = f"share/py4j/py4j{java_gateway.__version__}.jar"
    for jar in (Path(java_gateway.find_jar_path()), *(folder / name for folder in above)):
        if jar.is_file():
            return jar
    raise BigDataViewerError("py4j's jar is missing. Run: pip install --force-reinstall py4j")


def build_classes(fiji: Path, sources: Sequence[JavaSource]) -> dict[str, bytes]:
    """Class files by simple name. Every Fiji has Javassist, and the Java that comes with plain ImageJ a compiler.

    Only where there is neither is Javassist downloaded.
    """
    java = finding.find_java(fiji, finding.OLDEST_JAVA)
    if (unfit := finding.why_unfit(java, finding.OLDEST_JAVA)) or java is None:
        raise BigDataViewerError(unfit)
    jars = {name: jar for jar in finding.jars_of(fiji) if (name := finding.library_of(jar)[0]) in _LIBRARIES}
    if "ij" not in jars:
        raise BigDataViewerError(f"{fiji} holds no ImageJ: there is no ij.jar, nor one in 'jars'")
    if "javassist" not in jars:
        if _run([java.command, _JAVAC, "-version"]).returncode == 0:
            return _with_javac(fiji, java.command, [*jars.values(), py4j_jar()], sources)
        jars["javassist"] = _downloaded_javassist(fiji)
    return _with_javassist(fiji, java.command, list(jars.values()), sources)


def _with_javassist(
    fiji: Path, java: str, jars: list[Path], sources: Sequence[JavaSource]
) -> dict[str, bytes]:
    port, token, process = java_gateway.launch_gateway(
        jarpath=str(py4j_jar()),
        classpath=os.pathsep.join(map(str, jars)),
        java_path=java,
        javaopts=_QUICK_START,
        die_on_exit=True,
        enable_auth=True,
        return_proc=True,
    )
    gateway = java_gateway.JavaGateway(
        gateway_parameters=java_gateway.GatewayParameters(port=port, auth_token=token)
    )
    java_class = Remote(gateway).java_class
    try:
        made = compile_with_javassist(java_class, java_class("javassist.ClassPool")(True), sources, PACKAGE)
        return {name: bytes(each.toBytecode()) for name, each in made.items()}
    except Py4JJavaError as error:
        raise _unfit(fiji, error.java_exception.getMessage()) from None
    finally:
        gateway.shutdown()
        process.kill()
        process.wait()


def _with_javac(fiji: Path, java: str, jars: list[Path], sources: Sequence[JavaSource]) -> dict[str, bytes]:
    with tempfile.TemporaryDirectory() as out:
        options = [
            "-cp",
            os.pathsep.join(map(str, jars)),
            "-d",
            out,
            "-encoding",
            "UTF-8",
            "-proc:none",
            "-nowarn",
        ]
        files = [str(source.path) for source in sources]
        done = _run([java, *_QUICK_START, _JAVAC, *options, "-source", "8", "-target", "8", *files])
        if done.returncode:
            lines = done.stdout.splitlines()
            raise _unfit(
                fiji, next((line.partition("error: ")[2] for line in lines if "error: " in line), lines[-1])
            )
        return {path.stem: path.read_bytes() for path in Path(out, PACKAGE).glob("*.class")}


def _downloaded_javassist(fiji: Path) -> Path:
    try:
        return next(jar for jar in plain_imagej_jars() if finding.library_of(jar)[0] == "javassist")
    except Exception as error:
        raise BigDataViewerError(
            f"This Java has no compiler, and Javassist cannot be downloaded ({error}). "
            f"Put a javassist jar into {fiji / 'plugins' / 'jars'}"
        ) from error


def _run(command: list[str]) -> "subprocess.CompletedProcess[str]":
    return subprocess.run(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, errors="replace"
    )


def _unfit(fiji: Path, cause: str) -> BigDataViewerError:
    return BigDataViewerError(
        f"Cannot build the plugin for {fiji}: {cause}. It needs ImageJ 1.54; update that first"
    )
