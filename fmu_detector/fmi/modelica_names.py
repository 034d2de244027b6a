"""The words that a Modelica model cannot use as names."""

KEYWORDS = frozenset({
    "algorithm", "and", "annotation", "block", "break", "class", "connect", "connector", "constant",
    "constrainedby", "der", "discrete", "each", "else", "elseif", "elsewhen", "encapsulated", "end",
    "enumeration", "equation", "expandable", "extends", "external", "false", "final", "flow", "for",
    "function", "if", "import", "impure", "in", "initial", "inner", "input", "loop", "model", "not",
    "operator", "or", "outer", "output", "package", "parameter", "partial", "protected", "public",
    "pure", "record", "redeclare", "replaceable", "return", "stream", "then", "time", "true",
    "type", "when", "while", "within",
    # The predefined types are reserved too.
    "Boolean", "Integer", "Real", "String",
})  # fmt: skip
