"""Write the report's account of what was run, and list the works that it rests on."""

from collections.abc import Iterator

from compare._fit import Fit
from compare._verdict import METHODS, Comparison, converged
from epicontrol._display import Block, Json, Paragraph, Reference, number
from epicontrol._problem import spec_of

# Each key is the words that cite a work. The work is listed only if the text has those words.
_WORKS = {
    "Andersson et al. 2019": (
        "Andersson, J. A. E., Gillis, J., Horn, G., Rawlings, J. B. and Diehl, M. (2019). CasADi: a software "
        "framework for nonlinear optimization and optimal control. Mathematical Programming Computation 11, 1–36."
    ),
    "Biegler 2010": (
        "Biegler, L. T. (2010). Nonlinear Programming: Concepts, Algorithms, and Applications to Chemical Processes. "
        "SIAM."
    ),
    "Bynum et al. 2021": ("Bynum, M. L. et al. (2021). Pyomo: Optimization Modeling in Python, 3rd edition. Springer."),
    "Lenhart and Workman 2007": (
        "Lenhart, S. and Workman, J. T. (2007). Optimal Control Applied to Biological Models. Chapman and Hall/CRC."
    ),
    "Meurer et al. 2017": (
        "Meurer, A. et al. (2017). SymPy: symbolic computing in Python. PeerJ Computer Science 3, e103."
    ),
    "Petzold 1983": (
        "Petzold, L. (1983). Automatic selection of methods for solving stiff and nonstiff systems of ordinary "
        "differential equations. SIAM Journal on Scientific and Statistical Computing 4, 136–148."
    ),
    "Pontryagin et al. 1962": (
        "Pontryagin, L. S., Boltyanskii, V. G., Gamkrelidze, R. V. and Mishchenko, E. F. (1962). The Mathematical "
        "Theory of Optimal Processes. Interscience."
    ),
    "van den Driessche and Watmough 2002": (
        "van den Driessche, P. and Watmough, J. (2002). Reproduction numbers and sub-threshold endemic equilibria for"
        " compartmental models of disease transmission. Mathematical Biosciences 180, 29–48."
    ),
    "Virtanen et al. 2020": (
        "Virtanen, P. et al. (2020). SciPy 1.0: fundamental algorithms for scientific computing in Python. Nature "
        "Methods 17, 261–272."
    ),
    "Wächter and Biegler 2006": (
        "Wächter, A. and Biegler, L. T. (2006). On the implementation of an interior-point filter line-search "
        "algorithm for large-scale nonlinear programming. Mathematical Programming 106, 25–57."
    ),
    "Wang and Zhao 2008": (
        "Wang, W. and Zhao, X.-Q. (2008). Threshold dynamics for compartmental epidemic models in periodic "
        "environments. Journal of Dynamics and Differential Equations 20, 699–717."
    ),
}
_FITTED_BY = {"shooting": "by shooting with exact sensitivities", "collocation": "by collocation"}


def methods(fit: Fit | None, analysis: Json, result: Comparison | None) -> Iterator[Block]:
    if fit:
        ways = " and ".join(f"{_FITTED_BY[name]} ({run['solver'] or 'it failed'})" for name, run in fit.methods.items())
        yield Paragraph(f"The likelihood of the data was maximised from several starts, {ways}.")
    if analysis.get("r0") is not None:
        source = (
            "Floquet theory (Wang and Zhao 2008)"
            if analysis["period"]
            else "the next-generation matrix (van den Driessche and Watmough 2002)"
        )
        yield Paragraph(f"R0 is from {source}, and its sensitivity indices are central differences.")
    if analysis.get("equilibria"):
        yield Paragraph(
            "Equilibria were sought by Newton's method from many starts, which cannot rule out others. "
            "Their stability is local, from the eigenvalues of the Jacobian; nothing is claimed of global stability."
        )
    if result:
        yield from _solving(result)
    yield Paragraph.of(
        "Formulas were derived with SymPy (Meurer et al. 2017), and derivatives taken with CasADi (Andersson et al. "
        "2019). The other numerical work used SciPy (Virtanen et al. 2020)."
    )


def _solving(result: Comparison) -> Iterator[Block]:
    aim = "minimise" if spec_of(result.problem).sign > 0 else "maximise"
    yield Paragraph.of(
        f"The problem is to {aim} ", Reference("objective"), " subject to ", Reference("dynamics"),
        ". The costate equations ", Reference("costates"), " are necessary conditions (Pontryagin et al. 1962). "
        "That an optimal control exists, or is unique, was not proved; what is reported is the best local optimum "
        "that was found from several starts.",
    )  # fmt: skip
    done = converged(result)
    for name, solution in result.solutions.items():
        if solution in done:
            outcome = f"{solution.solver}, {solution.message}"
        else:
            outcome = f"this gave no answer ({solution.message})"
        yield Paragraph.of(f"{METHODS[name].description}: {outcome}.")
    if done:
        yield Paragraph.of(
            f"The mesh was refined for a relative error of {number(result._settings.tol)} in the objective. "
            "Each answer's control was then integrated again by LSODA (Petzold 1983), to check its objective and "
            "its constraints."
        )


def references(blocks: list[Block]) -> list[Block]:
    text = " ".join(block.text for block in blocks if isinstance(block, Paragraph))
    return [Paragraph.of(work) for cited, work in _WORKS.items() if cited in text]
