"""The options that someone gave, apart from the defaults, which differ from source to source."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar

from hardware.options.declaration import Options, declared

Group = TypeVar("Group", bound=Options)

# Options that say the same thing in different ways: a later one replaces any earlier one.
_ALTERNATIVES = ({"spacing", "circle", "positions"}, {"speed", "slot-rate"})


class Settings:
    """Values by option name (`sample-rate`). Never changed in place."""

    def __init__(self, values: Mapping[str, Any] | None = None) -> None:
        self._values = dict(values or {})

    @classmethod
    def between(cls, before: Group, after: Group) -> "Settings":
        """The options that differ in `after`."""
        return cls(
            {
                each.name: getattr(after, each.attribute)
                for each in declared(type(after))
                if getattr(after, each.attribute) != getattr(before, each.attribute)
            }
        )

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def __iter__(self) -> Iterator[tuple[str, Any]]:
        return iter(self._values.items())

    def __or__(self, later: "Settings") -> "Settings":
        """These settings, overridden by `later`."""
        replaced = (name for names in _ALTERNATIVES if names & later._values.keys() for name in names)
        return Settings(self.without(*replaced)._values | later._values)

    def get(self, group: type[Group], defaults: Group | None = None) -> Group:
        """A group of options, checked: what was given, over `defaults` or else over the group's own."""
        fields = {}
        for each in declared(group):
            if each.name in self._values:
                fields[each.attribute] = self._values[each.name]
            elif defaults is not None:
                fields[each.attribute] = getattr(defaults, each.attribute)
        return group(**fields)

    def only(self, *groups: type[Options], also: Iterable[str] = ()) -> "Settings":
        """The settings that belong to these groups, or that `also` names."""
        names = {each.name for group in groups for each in declared(group)}.union(also)
        return Settings({name: value for name, value in self if name in names})

    def without(self, *names: str) -> "Settings":
        """The settings other than these."""
        return Settings({name: value for name, value in self if name not in names})
