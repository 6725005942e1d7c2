"""The DataFrame that `redxr.table` returns. Pickles name this module, so it must not move."""

import math
import os
import re
from collections.abc import Collection, Sequence
from copy import deepcopy
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import pandas as pd

from redxr.core.arguments import flag, positive, shown
from redxr.core.errors import warn
from redxr.tables import tex
from redxr.tables.columns import (
    ERRORS_APART,
    KnownErrors,
    are_known,
    companion_heading,
    flattened,
    has_row_numbers,
    known_errors,
    union,
    values_with_errors,
)
from redxr.tables.latex import Environment, as_latex
from redxr.tables.reshaping import add_constant_labels, is_long, joint_attributes, widened
from redxr.tables.writers import FORMAT, as_html, as_text, significant, without_formulas, write_json

if TYPE_CHECKING:
    from pandas.io.formats.style import Styler

_WIDEST = 2.0  # m; a larger width was meant in cm or in points


class TableColumn(pd.Series):
    """One column, by way of which pandas pivots and aggregates. A frame made of it is a Table."""

    _metadata: ClassVar[list[str]] = [*pd.Series._metadata, "_known_errors"]
    _known_errors = known_errors()

    @property
    def _constructor(self) -> type["TableColumn"]:
        return TableColumn

    @property
    def _constructor_expanddim(self) -> type["Table"]:
        return Table

    def __finalize__(self, other: Any, method: str | None = None, **options: Any) -> Self:
        super().__finalize__(other, method, **options)
        _inherit_from_parts(self, other, method)
        return self

    def to_json(self, path_or_buf: Any = None, **options: Any) -> str | None:
        """Write JSON as pandas does, but with every digit."""
        return write_json(pd.Series(self), path_or_buf, options)


class Table(pd.DataFrame):
    """A DataFrame of values, errors and units, as ``redxr.table`` returns it.

    It differs from its base only in how it is shown and written. ``pandas.DataFrame(table)`` is
    the same data with pandas' own ways.
    """

    # pandas' documented way for a subclass to hand an attribute on to selections and pickles.
    _metadata: ClassVar[list[str]] = ["_known_errors"]
    _known_errors = known_errors()

    @property
    def _constructor(self) -> type["Table"]:
        return Table

    @property
    def _constructor_sliced(self) -> type[TableColumn]:
        return TableColumn

    def __finalize__(self, other: Any, method: str | None = None, **options: Any) -> Self:
        super().__finalize__(other, method, **options)
        _inherit_from_parts(self, other, method)
        if method == "concat":
            parts = _concat_inputs(other)
            if {part.ndim for part in parts} == {2}:
                add_constant_labels(self, parts)
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state | {"_metadata": self._metadata})
        # Release 0.2.0 kept no such record. Its statistics of tables lost their titles or labels.
        is_labelled = has_row_numbers(self) or any(self.index.names)
        if "_known_errors" not in state and "titles" in self.attrs and is_labelled:
            self._known_errors = _errors_in(self)

    def __setitem__(self, key: Any, value: Any) -> None:
        """Set columns as pandas does. New numbers in one column of errors become known errors."""
        known = self._known_errors
        is_error = isinstance(key, str) and "error" in key
        before = self[key].to_numpy(copy=True) if is_error and key in self else None
        super().__setitem__(key, value)
        if is_error:
            rows = self
            if before is not None and before.shape == (len(self),):
                rows = self[~self[key].isin(before).to_numpy(bool)]
            known = union([known, _errors_in(rows, [key])])
        # pandas sets several columns one by one, but t[["value", "error"]] **= 2 gives no errors.
        self._known_errors = known

    def assign(self, **columns: Any) -> "Table":
        """Assign columns as pandas does. New errors count as those of the values beside them."""
        made = super().assign(**columns)
        made._known_errors = union([self._known_errors, _errors_in(made, columns)])
        return made

    def round(self, *args: Any, **options: Any) -> "Table":
        """Round as pandas does. The errors are then shown apart, as ± would round both again."""
        made = super().round(*args, **options)
        made.attrs[ERRORS_APART] = True
        if not self._outdated_columns():
            made._known_errors = _errors_in(made)
        return made

    def _outdated_columns(self) -> list[str]:
        """Return the headings of the columns whose errors may no longer fit their values."""
        pairs = values_with_errors(flattened(self))
        known = self._known_errors
        return [title for title, pair in pairs.items() if not are_known(*pair, known)]

    def _for_writing(self) -> pd.DataFrame:
        """Return a plain DataFrame. Warn of outdated errors, as files have no place for a note."""
        if outdated := self._outdated_columns():
            warn(
                f"arithmetic has changed the table's {', '.join(map(repr, outdated))}, so the "
                "errors that are written may not be those of the values, and the units may be "
                "outdated too; drop the errors, or give the right ones, as in "
                'table.assign(value=100 * table.value, error=100 * table.error, unit="%")'
            )
        return pd.DataFrame(self)

    def __repr__(self) -> str:
        return super().__repr__() if self.empty else as_text(self, self._known_errors)

    def _repr_html_(self) -> str | None:
        if self.empty or not pd.get_option("display.notebook_repr_html"):
            return super()._repr_html_()
        return as_html(self, self._known_errors)

    def wide(self, quantities: str | Sequence[str] | None = None) -> "Table":
        """Return the same values with one row for each run, and one column for each quantity.

        Parameters
        ----------
        quantities : str or sequence of str, optional
            Those to keep, in this order. The default is all.

        Returns
        -------
        pandas.DataFrame
            Its headings carry the units, as in ``"temperature (K)"``, ``"sigma_x (m)"`` and
            ``"sigma_x_error (m)"``. Every column other than ``quantity``, ``value``, ``error``,
            ``unit`` and ``comment`` labels the rows. A quantity that lacks a dimension, as the
            energy lacks ``axis``, is in a row of its own.

        Raises
        ------
        ValueError
            If no column tells two rows of one quantity apart. Add one with ``assign``.

        Examples
        --------
        >>> import redxr
        >>> state = redxr.theory.equilibrium(redxr.Oscillator())
        >>> redxr.table(state, units=("nm", "eV")).wide(["sigma_x", "energy"])
        sigma_x (nm)  energy (eV)
              7.6081       3.2911
        """
        frame = flattened(self)
        if not is_long(frame):
            raise ValueError(
                f"wide() needs the columns 'quantity' and 'value', and this table has "
                f"{shown(list(self.columns))}; keep them when selecting"
            )
        plain = widened(frame, quantities)
        found = Table(plain)
        found.attrs = plain.attrs
        found._known_errors = self._known_errors
        return found

    def to_csv(self, path_or_buf: Any = None, *, escape: bool = True, **options: Any) -> str | None:
        """Write CSV with every digit, and with the index only if that is more than row numbers.

        Parameters
        ----------
        path_or_buf : str, path or file, optional
            Where to write, in UTF-8. Without it, the text is returned.
        escape : bool
            Put an apostrophe before text that a spreadsheet would run as a formula, because it
            begins with ``=``, ``+``, ``-`` or ``@``. Numbers are never changed.
        **options
            Those of ``pandas.DataFrame.to_csv``.

        Returns
        -------
        str or None

        Examples
        --------
        >>> import redxr
        >>> ds = redxr.simulate(redxr.Oscillator(), None, times=[0])
        >>> redxr.table(ds.x).to_csv().splitlines()
        ['particle,time,time_unit,quantity,value,error,unit', '0,0.0,s,x,0.0,,m']
        """
        columns = options.pop("columns", None)
        frame = (self if columns is None else self[list(columns)])._for_writing()
        options.setdefault("index", not has_row_numbers(frame))
        if flag("escape", escape):
            frame = without_formulas(frame)
        return frame.to_csv(path_or_buf, **options)

    def to_json(self, path_or_buf: Any = None, **options: Any) -> str | None:
        """Write JSON as pandas does, with every digit unless ``double_precision`` is given."""
        return write_json(self._for_writing(), path_or_buf, options)

    def to_string(self, buf: Any = None, **options: Any) -> str | None:
        """Write text as pandas does, to 15 significant digits unless given ``float_format``."""
        return self._for_writing().to_string(buf, **{"float_format": significant} | options)

    def to_html(self, buf: Any = None, **options: Any) -> str | None:
        """Write HTML as pandas does, to 15 significant digits unless given ``float_format``."""
        return self._for_writing().to_html(buf, **{"float_format": significant} | options)

    def to_markdown(self, buf: Any = None, **options: Any) -> str | None:
        """Write Markdown as pandas does, to 15 significant digits unless given ``floatfmt``."""
        return self._for_writing().to_markdown(buf, **{"floatfmt": FORMAT} | options)

    @property
    def style(self) -> "Styler":
        """The Styler of pandas, with 15 significant digits until ``format`` is called."""
        return self._for_writing().style.format(significant)

    def to_latex(
        self,
        buf: Any = None,
        *,
        quantities: str | Sequence[str] | None = None,
        caption: str | None = None,
        label: str | None = None,
        position: str | None = None,
        longtable: bool = False,
        width: float | str | None = "12.2 cm",
        escape: bool = True,
        **options: Any,
    ) -> str | None:
        r"""Write a table for a paper, which needs only ``\usepackage{booktabs}``.

        It has one row for each run and one column for each quantity, as `wide` has, with symbols,
        units and shared powers of ten in the heading. Each value is rounded to the second digit of
        its error. A result without dimensions becomes a list of its quantities.

        Parameters
        ----------
        buf : str, path or file, optional
            Where to write. Without it, the text is returned.
        quantities : str or sequence of str, optional
            Those to show, in this order. The default is all, but leaves out the counts
            ``samples``, ``excluded`` and ``independent``; the first two stay if any sample was
            excluded.
        caption, label, position : str, optional
            Any of these puts the table into a float. ``position`` is such as ``"htb"``.
        longtable : bool
            Let the table run over pages, which needs ``\usepackage{longtable}``.
        width : float or str, optional
            Of the text on the page, in m or with a unit; the default is that of LaTeX's article.
            Columns that would not fit at 10 points continue in a block below. None is no limit.
        escape : bool
            With False, the caption is LaTeX. All other text is always set as text.
        **options
            Only ``index=False``, which changes nothing. For pandas' other options, use
            ``pandas.DataFrame(table).to_latex``.

        Returns
        -------
        str or None

        Examples
        --------
        >>> import redxr
        >>> state = redxr.theory.equilibrium(redxr.Oscillator())
        >>> print(redxr.table(state, units="nm").to_latex(quantities="sigma_x"), end="")
        \noindent
        \begin{tabular}{lrl}
        \toprule
        quantity & value & unit \\
        \midrule
        $\sigma_{x}$ & $7.6081$ & nm \\
        \bottomrule
        \end{tabular}
        """
        if others := [name for name, value in options.items() if name != "index" or value]:
            raise TypeError(
                f"to_latex takes no {others[0]}={shown(options[others[0]])}; give quantities, "
                "caption, label, position, longtable, width or escape, or use pandas' own with "
                "pandas.DataFrame(table).to_latex(...)"
            )
        caption = _checked_text("caption", caption, r"(?s).*", "text")
        environment = Environment(
            tex.escaped(caption) if flag("escape", escape) and caption else caption,
            _checked_text(
                "label", label, r"[-A-Za-z0-9:._/+ ]+", 'letters, digits and "-:._", as "tab:1"'
            ),
            _checked_text("position", position, "[!htbpH]+", 'some of "!htbp"'),
            flag("longtable", longtable),
        )
        text_width = math.inf if width is None else positive("width", width, "m")
        if _WIDEST < text_width < math.inf:
            raise ValueError(f'width={shown(width)} is wider than any page; give m, or "8.6 cm"')
        text = as_latex(self, self._known_errors, quantities, environment, text_width)
        if buf is None:
            return text
        if isinstance(buf, str | os.PathLike):
            Path(buf).expanduser().write_text(text, encoding="utf-8")
        elif hasattr(buf, "write"):
            buf.write(text)
        else:
            raise TypeError(f"buf={shown(buf)} cannot be written to; give a path or an open file")
        return None


def table_of(frame: pd.DataFrame, outdated: Collection[str] = ()) -> Table:
    """Return a tidy `frame` as a Table that knows its errors, but for the `outdated` quantities."""
    table = Table(frame)
    rows = frame[~frame["quantity"].isin(outdated)] if outdated else frame
    table._known_errors = _errors_in(rows)
    return table


def _errors_in(frame: pd.DataFrame, names: Collection[str] | None = None) -> KnownErrors:
    """Return the errors in the columns that have these `names`, or in all, with their values."""
    pairs = values_with_errors(flattened(frame))
    return known_errors(
        pair
        for title, pair in pairs.items()
        if names is None or companion_heading(title, "error") in names
    )


def _concat_inputs(concat: Any) -> list[Any]:
    """Return the frames or columns that a concat has joined.

    pandas does not document what it passes for a concat, and has had two names for this.
    """
    return list(getattr(concat, "input_objs", getattr(concat, "objs", ())))


def _inherit_from_parts(made: Table | TableColumn, source: Any, method: str | None) -> None:
    """Give a join the attributes that hold for all its parts, and the errors that any one knows."""
    if method not in ("concat", "merge"):
        return
    parts = _concat_inputs(source) if method == "concat" else [source.left, source.right]
    made.attrs = made.attrs or deepcopy(joint_attributes([part.attrs for part in parts]))
    known = []
    for part in parts:
        if isinstance(part, Table | TableColumn):
            known.append(part._known_errors)
        elif part.ndim == 2:  # a user's numbers, such as published ones
            known.append(_errors_in(part))
    made._known_errors = union(known)


def _checked_text(name: str, value: Any, pattern: str, wanted: str) -> str | None:
    """Return the argument `value` if it is None or text that matches `pattern`, and else raise."""
    if value is None or (isinstance(value, str) and re.fullmatch(pattern, value)):
        return value
    kind = ValueError if isinstance(value, str) else TypeError
    raise kind(f"{name}={shown(value)} will not do; give {wanted}")
