"""The help: verbs by the question that they answer, and the reading flags folded away."""

from dataclasses import fields
from typing import Any

from typer.core import TyperCommand, TyperGroup

from srgm_jax.data.options import ReadOptions

# A verb that is in none of these comes last.
QUESTIONS = {
    "Where do I start?": ("report", "init", "inspect", "sync"),
    "Is it getting better, and how many more bugs will come?": ("answers", "forecast", "field"),
    "When should we release?": ("versions", "backlog", "release", "covariates", "upgrade"),
    "How far can I trust that?": ("backtest", "fit", "goodness", "intervals", "models"),
    "How do I run it every night, or at scale?": ("run", "sweep", "serve"),
}
_READING = {field.name for field in fields(ReadOptions)}
_UNFOLDED = "inspect"


class Verbs(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        placed = {name for names in QUESTIONS.values() for name in names}
        others = {"What else is there?": tuple(sorted(self.commands.keys() - placed))}
        for question, names in (QUESTIONS | others).items():
            helps = ((name, self.commands[name].help or "") for name in names)
            if rows := [(name.ljust(10), text.partition("\n\n")[0]) for name, text in helps]:
                formatter.write(f"\n{question}\n")
                with formatter.indentation():
                    formatter.write_dl(rows)


class Folded(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        flags = [each for each in self.params if each.name in _READING and self.name != _UNFOLDED]
        shown = self.params
        self.params = [each for each in shown if each not in flags]
        super().format_options(ctx, formatter)
        self.params = shown
        if flags:
            with formatter.section(f"Options of reading, which `srgm {_UNFOLDED} --help` explains"):
                names = [name for each in flags for name in (*each.opts, *each.secondary_opts)]
                for start in range(0, len(names), 5):
                    formatter.write(f"  {' '.join(names[start : start + 5])}\n")
