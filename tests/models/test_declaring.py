import json
import pickle
import re
import time
import xml.etree.ElementTree as ET

import numpy as np
import pytest

from bayesir.errors import InputError
from bayesir.models import Model, analyze, load_model
from bayesir.models.library import LIBRARY
from bayesir.models.priors import read_prior
from bayesir.models.values import initial_state, parameter_values
from bayesir.report.diagram import equations, flow_diagram

pytestmark = pytest.mark.stack

FILE = """\
compartments = ["S", "I", "Q", "R"]

[flows]
infection = "S -> I: beta*S*I/N"
isolation = "I -> Q: delta*I"  # delta = [not a key]
recovery = "I -> R: gamma*I"
release = "Q -> R: gamma*Q"

[parameters]
beta = { value = 0.6, prior = "LogNormal(log(0.4), 0.5)" }
gamma = "1/10"

[parameters.delta]
value = 0.2
prior = "Gamma(4, 20)"

[observe]
cases = "isolation"
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_model_file(tmp_path, encoding):
    (tmp_path / "siqr.toml").write_text(FILE, encoding=encoding, newline="\r\n")
    found = analyze(tmp_path / "siqr.toml")
    assert (found.model, found.r0_formula, found.r0) == ("siqr", "beta/(delta + gamma)", pytest.approx(2))


@pytest.mark.parametrize(
    ("old", "new", "place", "message"),
    [
        ("delta*I", "delt*I", "key flows.isolation", "Did you mean 'delta'"),
        ("I -> Q", "I -> Z", "key flows.isolation", "'Z' is not a compartment"),
        ("I -> Q", "I -> I", "key flows.isolation", "goes nowhere"),
        ("delta*I", "delta", "key flows.isolation", "multiply it by I"),
        ("delta*I", "-delta*I", "key flows.isolation", "negative"),
        ("delta*I", "delta I", "key flows.isolation", "not arithmetic"),
        ("delta*I", "delta*I/0.0", "key flows.isolation", "divides by zero"),
        ("delta*I", "delta*I # *2", "key flows.isolation", "comment"),
        ("delta*I", "I.real", "key flows.isolation", "not arithmetic"),
        ("delta*I", "open('made', 'w')", "key flows.isolation", "not arithmetic"),
        ("delta*I", "I*9**9**9**9", "key flows.isolation", "too large"),
        ("delta*I", "((((3*I)**100)**100)**100)**100", "key flows.isolation", "no finite"),
        ("delta*I", "exp(999*999*999*log(3*I))*10**99*10**99*10**99*10**99", "key flows.isolation", "no finite"),
        ("delta*I", "(S + I + Q + R + delta + 1)**100", "key flows.isolation", "multiply it by I"),
        ("delta*I", "(" * 400 + "I" + ")" * 400, "key flows.isolation", "not arithmetic"),
        ('"1/10"', "1/10", "line 11", "quotes"),
        ('"1/10"', "{}", "key parameters.gamma", "no value and no prior"),
        ('"1/10"', "true", "key parameters.gamma", "finite number"),
        ('"1/10"', '0.1\nname = "x"', "key parameters.name", "above the first"),
        ('"1/10"', "0.1\nspare = 1", "key parameters.spare", "no flow uses spare"),
        ('"1/10"', "0.1\ngamma = 1", "line 12", "each key once"),
        ('"1/10"', "0.1\n" + "a." * 5000 + "a = 1", "line 12", "nested too deeply"),
        ("value = 0.2", "value = -1", "key parameters.delta.value", "at least 0"),
        ("value = 0.2", "valeu = 0.2", "key parameters.delta.valeu", "Did you mean 'value'"),
        ("Gamma(4, 20)", "Gamma(4, -20)", "key parameters.delta.prior", "above 0"),
        ("[observe]", "[observed]", "key observed", "Did you mean 'observe'"),
        ('cases = "isolation"', 'cases = "Q"', "key observe.cases", "counts a flow"),
        ('"Q", "R"]', '"Q", "R", "D"]', "key compartments", "no flow enters or leaves D"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_mistake_is_shown_with_its_key_and_bad_syntax_with_its_line(tmp_path, monkeypatch, old, new, place, message):
    monkeypatch.chdir(tmp_path)
    text = FILE.replace(old, new, 1)
    (tmp_path / "m.toml").write_text(text)
    began = time.process_time()
    with pytest.raises(InputError) as caught:
        load_model("m.toml")
    assert time.process_time() - began < 5
    assert str(caught.value).startswith(f"m.toml, {place}: ")
    assert message in str(caught.value)
    if place.startswith("line"):
        assert str(caught.value).endswith(text.splitlines()[int(place.split()[1]) - 1][:200])
    assert [path.name for path in tmp_path.iterdir()] == ["m.toml"]


@pytest.mark.parametrize("name", LIBRARY)
def test_a_declaration_rebuilds(name):
    model = load_model(name)
    for copy in (Model(**json.loads(json.dumps(model.declaration))), pickle.loads(pickle.dumps(model))):
        assert (copy.flows, copy.parameters, copy.observe) == (model.flows, model.parameters, model.observe)


def test_pymc_objects_become_plain_priors_with_the_same_density():
    import pymc as pm

    for given in [
        pm.LogNormal.dist(-1, 0.5),
        pm.Gamma.dist(2, 10),
        pm.Gamma.dist(mu=2, sigma=1),
        pm.TruncatedNormal.dist(0.4, 0.5, lower=0),
        pm.Normal.dist(1, tau=4),
        pm.HalfNormal.dist(3),
        pm.Exponential.dist(5),
        pm.Beta.dist(2, 3),
        pm.Uniform.dist(0.1, 0.5),
    ]:
        prior = read_prior(given, "x")
        assert prior.custom is None
        chances = pm.math.exp(pm.logcdf(given, prior.quantile([0.1, 0.5, 0.8]))).eval(mode="FAST_COMPILE")
        np.testing.assert_allclose(chances, [0.1, 0.5, 0.8], rtol=1e-5)
    assert read_prior(pm.Normal.dist(pm.Normal.dist(), 1), "x").custom is not None


def test_a_model_with_a_custom_prior_can_be_saved():
    import pymc as pm

    model = Model(**LIBRARY["sir"] | {"parameters": {"beta": pm.Weibull.dist(2, 1), "gamma": 0.1}})
    prior = Model(**json.loads(json.dumps(model.declaration))).parameters["beta"].prior
    assert "Weibull" in str(prior)
    assert prior.median == pytest.approx(np.sqrt(np.log(2)), rel=0.02)
    with pytest.raises(InputError, match="Give it again"):
        prior.distribution()
    assert pickle.loads(pickle.dumps(model)).parameters["beta"].prior.custom is not None


@pytest.mark.filterwarnings("error")
def test_values_and_the_start():
    model = load_model("sirv-imitation")
    assert parameter_values(model, {"kappa": 0, "gamma": "1/28", "beta": 1}) == {"beta": 1, "gamma": 1 / 28, "kappa": 0}
    with pytest.raises(InputError, match="gamma, kappa"):
        parameter_values(model, {"beta": 1})
    assert list(initial_state(model, 7.9e9, {"I": 100, "V": "1"})) == [7.9e9 - 101, 100, 0, 1]
    with pytest.warns(UserWarning, match="V starts empty"):
        initial_state(model, 1, {"I": 0.01})
    with pytest.warns(UserWarning, match="nobody is infected"):
        initial_state(load_model("seirs-covid"), 1, {})
    with pytest.raises(InputError, match="Leave S out"):
        initial_state(model, 1000, {"S": 900, "I": 10})
    assert initial_state(load_model("seirs-covid"), 10, {"E": 1})[0] == 9


@pytest.mark.parametrize("name", LIBRARY)
def test_the_diagram_has_every_part_and_no_boxes_overlap(name):
    model = load_model(name)
    picture = ET.fromstring(flow_diagram(model))
    assert [title.text.split(":")[0] for title in picture.findall(".//{*}title")] == list(model.flows)
    assert [text.text for text in picture.findall("{*}text")] == list(model.compartments)
    boxes = [[float(box.get(key)) for key in ("x", "y", "width", "height")] for box in picture.findall("{*}rect")]
    for k, (x, y, width, height) in enumerate(boxes):
        assert all(x + width < a or a + w < x or y + height < b or b + h < y for a, b, w, h in boxes[:k])


def test_equations_keep_their_brackets_and_names_stay_text():
    flows = {"infection": "S -> I: beta*S*I/N", "loss": "I -> S: gamma_h*I + 1e-3*I"}
    model = Model(name='"><b>', compartments=["S", "I"], flows=flows, parameters={"beta": 1, "gamma_h": 1})
    assert equations(model)[1] == "dI/dt = β·S·I/N − (γ<sub>h</sub>·I + 1e-3·I)"
    assert not re.search("<b>", flow_diagram(model))
