"""What the displays share: the base class, colors, labels and fonts."""

from typing import Any, Self

lazy from sklearn.utils.validation import check_is_fitted

from skrecip._runtime import Storable, format_values, import_extra, issue_warning, truncate_text

type Axes = Any  # Matplotlib is optional, and is imported only to draw

# From Okabe and Ito's palette, which readers with any color blindness can distinguish.
BLUE, ORANGE, VERMILION, GRAY = "#0072B2", "#E69F00", "#D55E00", "#777777"
FIGURE_WIDTH = 6.4  # inches
PLACEHOLDER_FONTS = ("Last Resort", "LastResort", "Adobe Blank")  # these have a box for everything


class Display(Storable):
    """Numbers that are ready to be drawn."""

    def plot(self, ax: Axes = None) -> Self:
        """Draw.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, on a new figure.

        Returns
        -------
        self
            With ``ax_`` and ``figure_`` set.
        """
        if ax is None:
            pyplot = import_extra("matplotlib.pyplot", "plot")
            _, ax = pyplot.subplots(layout="constrained")
            ax.figure.set_size_inches(FIGURE_WIDTH, self._get_height())
        ax.spines[["top", "right"]].set_visible(False)
        with import_extra("matplotlib", "plot").rc_context({"text.usetex": False}):
            self._draw(ax)
            _select_fonts(ax)
        self.ax_, self.figure_, self.height_ = ax, ax.figure, self._get_height()
        return self

    def _get_height(self) -> float:
        """Return the height in inches, for a figure of its own."""
        return 3.2

    def _draw(self, ax: Axes) -> None:
        raise NotImplementedError


class EstimatorDisplay(Display):
    """A display that `_build` makes from a fitted estimator."""

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Axes = None) -> Self:
        """Draw a fitted estimator.

        Parameters
        ----------
        estimator : estimator
            Fitted, and of the class that this display names.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, on a new figure.

        Returns
        -------
        display
        """
        return cls._build(estimator).plot(ax)

    @classmethod
    def _build(cls, estimator: Any) -> Self:
        raise NotImplementedError


class ConfidenceDisplay(Display):
    """A display that `_build` makes from a fitted estimator and a confidence level."""

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, confidence_level: float = 0.95, ax: Axes = None
    ) -> Self:
        """Draw the intervals of a fitted estimator.

        Parameters
        ----------
        estimator : estimator
            Fitted, and of the class that this display names.
        confidence_level : float, default=0.95
            The level of the intervals.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, on a new figure.

        Returns
        -------
        display
        """
        return cls._build(estimator, confidence_level).plot(ax)

    @classmethod
    def _build(cls, estimator: Any, confidence_level: float) -> Self:
        raise NotImplementedError


def get_fitted_result(estimator: Any) -> Any:
    """Return the result that a fitted estimator stores."""
    check_is_fitted(estimator)
    return estimator._result  # noqa: SLF001


def format_label(value: object, width: int = 24) -> str:
    """Return a user's text as a short label that Matplotlib will not parse as a formula."""
    return truncate_text(value, width).replace("$", r"\$")


def add_legend(ax: Axes, **options: Any) -> None:
    """Put the legend above the axes, where it covers no data."""
    defaults = {"ncols": 3, "frameon": False, "fontsize": "small", "borderaxespad": 0.2}
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), **defaults | options)


def _select_fonts(ax: Axes) -> None:
    """Disable TeX for the axes' text, and add fallback fonts; warn of missing glyphs."""
    texts = ax.findobj(import_extra("matplotlib.text", "plot").Text)
    unsupported = []
    for text in texts:
        # TeX fails on ρ, and would take %, _ and backslashes in labels for commands.
        text.set(usetex=False, parse_math=True)
        if not text.get_text().isascii() and not _add_fallback_fonts(text):
            unsupported.append(text.get_text())
    if unsupported:
        issue_warning(
            "No installed font has all the characters of "
            f"{format_values(dict.fromkeys(unsupported), 3)}, "
            "so the plot shows boxes for them. Install a font for that script, such as one of "
            "the Noto family, and delete Matplotlib's font cache; or rename the labels."
        )


def _add_fallback_fonts(text: Any) -> bool:
    """Add fonts for the characters that the text's fonts lack; return whether all were found."""
    fonts = import_extra("matplotlib.font_manager", "plot")
    properties, own = text.get_fontproperties().copy(), list(text.get_fontfamily())
    installed = sorted(
        {
            font.name
            for font in fonts.fontManager.ttflist
            if not font.name.startswith(PLACEHOLDER_FONTS)
        }
    )
    missing, added = set(text.get_text()) - {"\n"}, []
    for family in dict.fromkeys([*own, *installed]):
        properties.set_family(family)
        try:
            font = fonts.get_font(fonts.findfont(properties, fallback_to_default=False))
        except ValueError, OSError, RuntimeError:  # not installed, or not readable
            continue
        if found := {char for char in missing if font.get_char_index(ord(char))}:
            missing -= found
            added += [] if family in own else [family]
        if not missing:
            break
    text.set_fontfamily(own + added)
    return not missing
