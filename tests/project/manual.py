"""Running the manual's examples, and comparing what they print with what the manual shows.

In a `console` block, lines that start with `$ ` are commands, and the others are their standard output. A line `...`
stands for any lines. The `python` blocks of a page make one program, which prints the `text` blocks that follow them.

After a change to the output, `python -m tests.project.manual PAGE...` writes it into the pages.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

CONSOLE_BLOCK = re.compile(r"(?<=```console\n).*?(?=```)", re.DOTALL)
COMMAND_AND_OUTPUT = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
PYTHON_BLOCK = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)
# The columns and fields that depend on the machine or on the clock.
VARYING = re.compile(r"frames_per_s|frames/s|seconds.*|.*_seconds.*|cpu_time.*|time|date|build|backend")


def output_of(command, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, env=os.environ | {"PATH": path})
    assert done.returncode == 0, f"{command}\n{done.stderr[-3000:]}"
    return done.stdout


def examples(text, folder):
    """Run a page's examples in order. Yield each one's command, the output that is shown, and the real one."""
    for block in CONSOLE_BLOCK.findall(text):
        for command, shown in COMMAND_AND_OUTPUT.findall(block):
            yield command, shown, output_of(["bash", "-e", "-c", command], folder)
    if blocks := PYTHON_BLOCK.findall(text):
        program, shown = map("".join, zip(*blocks, strict=True))
        yield "python", shown, output_of([sys.executable, "-c", program], folder)


def repeatable(output):
    """Return the output with single spaces, and with a star in place of all that varies from run to run."""
    lines, header = [], []
    for line in re.sub(r"\(build \w+\), [\d-]+", "(build *)", output).splitlines():
        cells = re.split(r"\s{2,}", line.strip())
        if len(cells) == 2 and VARYING.fullmatch(cells[0]):
            cells[1] = "*"
        elif any(map(VARYING.fullmatch, cells)):
            header = cells
        elif len(cells) == len(header):
            cells = ["*" if VARYING.fullmatch(name) else cell for name, cell in zip(header, cells, strict=True)]
        lines.append(" ".join(cells) + "\n")
    return "".join(lines)


def agrees(shown, printed):
    pattern = "".join(
        "(?:.*\n)*" if line == "...\n" else re.escape(line) for line in repeatable(shown).splitlines(True)
    )
    return re.fullmatch(pattern, repeatable(printed)) is not None


def refresh(page):
    """Write the real output after each command where it differs. What leaves lines out is only reported."""
    text, position = page.read_text(), 0
    with tempfile.TemporaryDirectory() as folder:
        for command, shown, printed in examples(text, folder):
            prompt = f"$ {command}\n"
            if command != "python":
                position = text.index(prompt, position) + len(prompt)
            if agrees(shown, printed):
                continue
            if command == "python" or "...\n" in shown:
                print(f"{page}: edit the output of {command} by hand. It is:\n{printed}")
            else:
                text = text[:position] + printed + text[position + len(shown) :]
    page.write_text(text)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        refresh(Path(name))
