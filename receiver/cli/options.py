"""Declared options as the flags of a command."""

import re
from collections.abc import Callable, Collection
from functools import wraps
from pathlib import Path
from typing import Any

import click

from hardware.errors import InputError
from hardware.options.declaration import Declared, Options, declared
from receiver.settings.file import SettingsFile
from receiver.settings.given import Settings
from receiver.settings.values import choices, from_text, is_list, item_type

Callback = Callable[..., Any]

# Where the context keeps the path given to --config, so that no output replaces it.
CONFIG_PATH = "hdoa.config"
_SHOW_ALL = "hdoa.help-all"

_HEADINGS = {
    "Scene": "Simulated scene",
    "ReplayOptions": "File",
    "RadioOptions": "Radio",
    "EmulatorOptions": "Emulated board",
    "SourceOptions": "Array",
    "ReportOptions": "Report",
    "RunOptions": "Run",
    "StationOptions": "Station and maps",
    "NetworkOptions": "Network",
    "Security": "Network",
}


class Flag(click.Option):
    """A declared option. Click only collects its text, so that a flag and a TOML key are read alike."""

    def __init__(self, each: Declared, heading: str) -> None:
        self.declared, self.heading = each, heading
        self.switch = item_type(each) is bool
        described = each.option.help + _default_text(each)
        if self.switch:
            flags = f"--{each.name}/--no-{each.name}"
            super().__init__([flags, _parameter(each)], default=None, help=described)
        else:
            metavar = each.option.metavar or "|".join(choices(each)) or "VALUE"
            metavar += ",..." if is_list(each) else ""
            super().__init__(
                [f"--{each.name}", _parameter(each)], multiple=True, metavar=metavar, help=described
            )

    def get_help_record(self, ctx: click.Context) -> tuple[str, str] | None:
        record = super().get_help_record(ctx)
        return record and (record[0].partition(" / ")[0], record[1])

    def read(self, given: Any) -> Any:
        """The option's value, from what click collected."""
        try:
            return given if self.switch else from_text(self.declared, *given)
        except InputError as error:
            raise InputError(f"--{self.declared.name}: {error}") from None


class SectionedCommand(click.Command):
    """A command whose help lists each group of options under its own heading.

    With `common`, --help lists only the options of those names, and --help-all lists every one.
    """

    def __init__(self, *args: Any, common: str = "", **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.common = common.split()
        if self.common:
            self.params.append(
                click.Option(
                    ["--help-all"],
                    is_flag=True,
                    is_eager=True,
                    expose_value=False,
                    callback=_show_all,
                    help="Show every option and exit.",
                )
            )

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        options = [each for each in self.get_params(ctx) if isinstance(each, click.Option)]
        short = self.common and not ctx.meta.get(_SHOW_ALL)
        if short:
            by_flag = {flag: each for each in options for flag in each.opts}
            options = [by_flag[f"--{name}"] for name in (*self.common, "help-all")]
        for each in options:
            if record := each.get_help_record(ctx):
                heading = "Common options" if short else each.heading if isinstance(each, Flag) else "Other"
                sections.setdefault(heading, []).append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records, col_max=26)


def _show_all(ctx: click.Context, parameter: click.Parameter, asked: bool) -> None:
    if asked:
        ctx.meta[_SHOW_ALL] = True
        click.echo(ctx.get_help())
        ctx.exit()


def _parameter(each: Declared) -> str:
    return "flag_" + each.name.replace("-", "_")


def _default_text(each: Declared) -> str:
    values = each.default if isinstance(each.default, tuple) else (each.default,)
    shown = [f"{value:g}" if isinstance(value, float) else str(value) for value in values]
    return "" if each.default is None or each.default is False or not shown else f" [{','.join(shown)}]"


def with_options(*groups: type[Options], without: Collection[str] = ()) -> Callable[[Callback], Callback]:
    """Give a command `--config` and the flags of these groups, and pass it what was given as `settings`.

    Put it below `@click.command(cls=SectionedCommand)`; `settings.get(Scene)` then gives a checked group.
    Where two groups have an option of one name, one flag serves both.
    """
    flags: dict[str, Flag] = {}
    for group in groups:
        for each in declared(group):
            if not each.option.file_only and each.name not in without:
                flags.setdefault(each.name, Flag(each, _HEADINGS.get(group.__name__, group.__name__)))

    def decorate(callback: Callback) -> Callback:
        @click.option(
            "--config", type=Path, metavar="FILE.toml", help="Read options from a file; flags override it."
        )
        @wraps(callback)
        def command(*args: Any, config: Path | None, **given: Any) -> Any:
            typed = {name: given.pop(_parameter(flag.declared)) for name, flag in flags.items()}
            settings = Settings(
                {name: flags[name].read(text) for name, text in typed.items() if text not in (None, ())}
            )
            if config is None:
                return callback(*args, settings=settings, **given)
            # Every kind of source comes with this, which a worker or a window would start slower for.
            from receiver.pipeline.capture.sources import ALL_GROUPS

            click.get_current_context().meta[CONFIG_PATH] = config
            file = SettingsFile(config, groups, others=ALL_GROUPS, without=without)
            try:
                return callback(*args, settings=file.settings | settings, **given)
            except InputError as error:
                # The message names a flag, which the user never typed.
                for name in re.findall(r"--([a-z-]+)", str(error)):
                    if name in file.settings and name not in settings:
                        raise InputError(f"{error} ({name} is set in {file.place(name)})") from None
                raise

        vars(command)["__click_params__"].extend(reversed(flags.values()))
        return command

    return decorate
