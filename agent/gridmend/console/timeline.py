"""The agent's messages as the rows of a timeline."""

from collections.abc import Mapping
from typing import Any

from gridmend.console.scene import Json


def row_of(message: Mapping[str, Any], answered: Mapping[str, Any] | None = None) -> Json:
    """`answered` is the message to which a receipt replies, if that is known."""
    kind = message["type"]
    if kind == "receipt":
        answered = answered or {}
        by_operator = answered.get("type") in ("approval", "act_now")
        accepted = "operator" if by_operator else "report"
        kind = accepted if message["result"] == "accepted" else message["result"]
        text = message["reason"] + (f" (crew {answered['crew']})" if answered.get("crew") else "")
    elif kind == "decision":
        kind, text = "act" if message["deadline_s"] is None else "wait", message["reason"]
    elif kind == "instruction":
        why = f": {message['reason']}" if message["reason"] else ""
        kind, text = message["state"], f"{message['id']} {message['step']['text']}{why}"
    else:
        text = message["text"]
    return {"t_s": message["t_s"], "kind": kind, "text": text}
