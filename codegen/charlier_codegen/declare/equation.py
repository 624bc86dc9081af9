"""A declaration back to text, for docstrings, docs and comments."""

from .declaration import Declaration


def equation(declaration: Declaration) -> str:
    """The model on one line, in the words of its definition."""
    definition = declaration.definition
    if "drift" not in definition:
        return f"log E[(S/F)^p] = {definition['cumulant_function']}"
    lines = []
    for name, drift, noise in zip(
        definition["state"], definition["drift"], definition["volatility"], strict=True
    ):
        shock = "dW" if declaration.factors == 1 else f"dW_{name}"
        parts = [
            f"{_bracketed(text)} {step}" for text, step in ((drift, "dt"), (noise, shock)) if text != "0"
        ]
        lines.append(f"d{name} = {' + '.join(parts) or '0'}")
    lines += [
        f"corr({first}, {second}) = {value}" for first, second, value in definition.get("correlation", [])
    ]
    if "jumps" in definition:
        jumps = definition["jumps"]
        law = ", ".join(
            text for key, text in jumps.items() if key not in ("distribution", "intensity", "excitation")
        )
        first = declaration.states[0].name
        lines.append(
            f"compensated {jumps['distribution']}({law}) jumps in log {first} at rate {jumps['intensity']}"
        )
        lines += [
            f"each adds exponential(mean {m}) to {name}" for name, m in jumps.get("excitation", {}).items()
        ]
    lines += [f"{name} is rough, with Hurst exponent {h}" for name, h in definition.get("hurst", {}).items()]
    phrases = {
        "underlying": "underlying =",
        "discount_rate": "discounted at",
        "default_intensity": "compensated default at rate",
    }
    lines += [f"{phrase} {definition[part]}" for part, phrase in phrases.items() if part in definition]
    return "; ".join(" ".join(line.split()) for line in lines)


def _bracketed(text: str) -> str:
    depth = 0
    for character in text[1:] if text.startswith("-") else text:
        depth += (character == "(") - (character == ")")
        if depth == 0 and character in "+-":
            return f"({text})"
    return text
