import compileall
import shutil

import pytest
from workflow.projects import CHECKOUT, EVERYTHING, Project


@pytest.fixture(scope="session")
def code(tmp_path_factory):
    """A copy of the checkout, so that tests can change the code, and edits meanwhile change nothing."""
    folder = tmp_path_factory.mktemp("checkout")
    for name in ("src", "workflow", "reports", "config"):
        shutil.copytree(CHECKOUT / name, folder / name)
    shutil.copy(CHECKOUT / "Snakefile", folder)
    # Otherwise, where PYTHONDONTWRITEBYTECODE is set, every process would compile it again.
    compileall.compile_dir(folder / "src", quiet=1)
    return folder


@pytest.fixture
def change_code(code):
    """Append text to a file of the copy, until the test ends."""
    originals = {}

    def append(name, text):
        originals.setdefault(name, (code / name).read_text())
        (code / name).write_text(originals[name] + text)

    yield append
    for name, text in originals.items():
        (code / name).write_text(text)


@pytest.fixture
def fresh(tmp_path, code):
    """A study that has not been run."""
    return Project(tmp_path / "my study", code).create()


@pytest.fixture(scope="session")
def first_run(tmp_path_factory, code):
    root = tmp_path_factory.mktemp("finished")
    project = Project(root / "my {own} study é", code).create()
    run = project.run()
    assert run.jobs == EVERYTHING
    shutil.copytree(project.folder, root / "saved")
    return project.folder, root / "saved", run


@pytest.fixture
def finished(first_run, code):
    """A study that has been run once. It is put back in the same place, since a move reruns its report."""
    folder, saved, _ = first_run
    shutil.rmtree(folder)
    shutil.copytree(saved, folder)
    return Project(folder, code)
