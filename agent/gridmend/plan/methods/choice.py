"""The methods by name."""

from gridmend.plan.methods.base import Method
from gridmend.plan.methods.blp.method import Blp
from gridmend.plan.methods.misocp.method import Misocp
from gridmend.plan.methods.tree.method import Tree

METHODS: dict[str, type[Method]] = {method.name: method for method in (Blp, Misocp, Tree)}
