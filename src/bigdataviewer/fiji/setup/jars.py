"""The jars of plain ImageJ, downloaded on first use."""

import hashlib
import os
import shutil
import tempfile
from pathlib import Path

from filelock import FileLock

from bigdataviewer.fiji.setup.finding import let_jgo_read_any_version

# scijava-common comes first, because the first one decides the versions of what they share.
_ENDPOINT = "+".join(
    [
        "org.scijava:scijava-common:2.100.1",
        "net.imagej:ij:1.54p",
        "net.imglib2:imglib2:8.0.0",
        "org.javassist:javassist:3.30.2-GA",
    ]
)


def plain_imagej_jars() -> list[Path]:
    """They are kept in a folder of our own: jgo renews its folder at each start, under the JVMs that use it."""
    import scyjava

    cache = Path(scyjava.config.get_cache_dir())
    folder = cache / f"bigdataviewer-{hashlib.sha256(_ENDPOINT.encode()).hexdigest()[:12]}"
    if not folder.is_dir():
        cache.mkdir(parents=True, exist_ok=True)
        with FileLock(cache / "bigdataviewer.lock"):
            if not folder.is_dir():
                _download(folder)
    return sorted(folder.glob("*.jar"))


def _download(folder: Path) -> None:
    import jgo

    let_jgo_read_any_version()
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        resolver = jgo.maven.PythonResolver(lenient=True)
        built = jgo.build(_ENDPOINT, cache_dir=Path(scratch, "jgo"), resolver=resolver)
        (complete := Path(scratch, "jars")).mkdir()
        for jar in (*built.jars_dir.glob("*.jar"), *built.modules_dir.glob("*.jar")):
            shutil.copyfile(jar, complete / jar.name)
        os.rename(complete, folder)
