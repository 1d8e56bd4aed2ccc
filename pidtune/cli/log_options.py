"""The flags that say how to read a recording."""

from typing import Annotated

import typer

Column = Annotated[str | None, typer.Option(metavar="COLUMN", help="Its heading or number, if its name is unusual.")]
ColumnUnit = Annotated[str | None, typer.Option(metavar="UNIT", help="Its unit, if its heading gives none.")]
Rate = Annotated[str | None, typer.Option(metavar="HZ", help="The samples a second, if the log has no time.")]
RatedTorque = Annotated[str | None, typer.Option(metavar="TORQUE", help='What 100% is, such as "2.4 Nm".')]


def by_role(context: typer.Context, roles: tuple[str, ...]) -> tuple[dict[str, str], dict[str, str]]:
    """The columns and the units that were given, as --ROLE and --ROLE-unit."""
    flags = context.params
    columns = {role: flags[role] for role in roles if flags.get(role)}
    return columns, {role: flags[f"{role}_unit"] for role in roles if flags.get(f"{role}_unit")}
