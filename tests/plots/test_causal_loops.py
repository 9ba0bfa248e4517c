import numpy as np
import pytest
from matplotlib.text import Annotation

from igsslab import plots
from tests.references.cases import CASE_1, CASE_2


def points_along(arrow):
    start, end = np.array(arrow.xyann), np.array(arrow.xy)
    run, rise = end - start
    control = (start + end) / 2 + arrow.arrow_patch.get_connectionstyle().rad * np.array(
        [rise, -run]
    )
    t = np.linspace(0, 1, 200)[:, None]
    return (1 - t) ** 2 * start + 2 * t * (1 - t) * control + t**2 * end


@pytest.mark.parametrize("model", [CASE_1, CASE_2])
def test_no_sign_touches_an_arrow(model):
    known = model.diagram()
    texts = plots.link_comparison(known, known).axes[0].texts
    arrows = np.vstack([points_along(text) for text in texts if isinstance(text, Annotation)])
    signs = [text.get_position() for text in texts if text.get_text() in ("+", "\N{MINUS SIGN}")]
    assert len(signs) == len(known.without_parameters().links)
    assert min(np.linalg.norm(arrows - sign, axis=1).min() for sign in signs) > 0.1
