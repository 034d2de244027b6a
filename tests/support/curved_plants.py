"""Random plants that are not linear, integrated by scipy. Each term is written twice: as text
for the model, and as Python for the truth."""

import numpy as np
from scipy.integrate import solve_ivp

from fmu_detector import make_model

TABLE = {"x": [-1.0, -0.2, 0.3, 1.5], "y": [-0.5, 0.4, 0.1, 0.9]}
TERMS = {
    "sin(3*{a})": lambda a, b, p: np.sin(3 * a),
    "cos({a} - {b})": lambda a, b, p: np.cos(a - b),
    "tanh(5*{a})": lambda a, b, p: np.tanh(5 * a),
    "{a}*{b}/2": lambda a, b, p: a * b / 2,
    "{a}*abs({a})/2": lambda a, b, p: a * abs(a) / 2,
    "sqrt({a})": lambda a, b, p: np.sqrt(max(a, 0)),
    "exp(-{a}^2)": lambda a, b, p: np.exp(-(a**2)),
    "log(4 + {a})": lambda a, b, p: np.log(4 + a),
    "{a}/(2 + {b}^2)": lambda a, b, p: a / (2 + b**2),
    "min({a}, {b}/2)": lambda a, b, p: min(a, b / 2),
    "max({a}, 0)^1.5/2": lambda a, b, p: max(a, 0) ** 1.5 / 2,
    "2^{a}/3": lambda a, b, p: 2**a / 3,
    "curve({a})": lambda a, b, p: np.interp(a, TABLE["x"], TABLE["y"]),
    "p*{a}": lambda a, b, p: p * a,
    "sin(p*{a} + u)": None,
}
P = 0.9, 1.1


def _term(rng, n):
    text = list(TERMS)[rng.integers(len(TERMS))]
    (a, b), gain = rng.integers(n, size=2), round(rng.uniform(-0.3, 0.3), 3)

    def value(x, u, p):
        return gain * (TERMS[text](x[a], x[b], p) if TERMS[text] else np.sin(p * x[a] + u))

    return f"({gain})*({text.format(a=f'x{a}', b=f'x{b}')})", value


def curved_case(seed, count=40):
    """The model, the signals, and a row of states for each sample. All noise is at its bounds."""
    rng = np.random.default_rng(seed)
    n, continuous, period = 1 + seed % 3, seed % 4 != 3, rng.choice([0.1, 0.5])
    rows = [[_term(rng, n) for _ in range(2)] for _ in range(n)]
    readout, w, v, u_noise = _term(rng, n), rng.choice([0, 0.01], n), 0.01, rng.choice([0, 0.01])
    own = -1.0 if continuous else 0.3
    measured = [at == 0 or rng.random() < 0.5 for at in range(n)]
    model = make_model(
        {
            "name": "curved",
            "sample_time": period,
            "parameters": {"p": P, "curve": TABLE},
            "states": {
                f"x{at}": {
                    "disturbance": w[at],
                    "noise": v if measured[at] else None,
                    "range": [-3, 3],
                }
                for at in range(n)
            },
            "inputs": {"u": {"range": [-1, 1], "noise": u_noise}},
            "outputs": {"y": {"equals": f"x{n - 1} + {readout[0]}", "noise": v}},
            "dynamics": {
                "time": "continuous" if continuous else "discrete",
                "equations": {
                    f"x{at}": " + ".join([f"{own}*x{at} + 0.5*u", *(text for text, _ in row)])
                    for at, row in enumerate(rows)
                },
            },
        }
    )

    def corner(bound):
        return bound * rng.choice([-1, 1], np.shape(bound)) * (1 - 1e-7)

    def rates(_, x, u, p, push):
        return own * x + 0.5 * u + push + [sum(f(x, u, p) for _, f in row) for row in rows]

    x, states, signals = rng.uniform(-0.5, 0.5, n), [], []
    for k in range(count):
        u = np.sign(np.sin(k / 4)) * 0.8
        for _ in range(2 if continuous else 1):
            given = u + corner(u_noise), 1 + corner(0.1), corner(w)
            if continuous:
                x = solve_ivp(rates, (0, period / 2), x, args=given, rtol=1e-10, atol=1e-12).y[
                    :, -1
                ]
            else:
                x = rates(0, x, *given)
        states.append(x)
        signals.append(
            [*x + corner(np.full(n, v)), x[-1] + readout[1](x, *given[:2]) + corner(v), u]
        )
    names = [*(f"x{at}" for at in range(n)), "y", "u"]
    return model, dict(zip(names, np.array(signals).T, strict=True)), np.array(states)
