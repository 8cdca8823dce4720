"""Runs in an environment that has the schemas' own packages, and not dcoda."""

import ast
import json
import sys
from importlib.util import find_spec
from pathlib import Path

import jsonschema
import yaml

recipes = Path(sys.argv[1])


def package(name):
    return Path(find_spec(name).submodule_search_locations[0])


operator = package("dask_kubernetes") / "operator/customresources"
newest = max((package("kubernetes_validate") / "kubernetes-json-schema").glob("v1.*-local/_definitions.json"))
core = json.loads(newest.read_text())
definitions = (
    core.get("definitions", core.get("$defs"))
    | yaml.safe_load((operator / "templates.yaml").read_text())["definitions"]
)


def strict(schema):
    """With every reference made local, and unknown keys refused, since Kubernetes would drop them silently."""
    if not isinstance(schema, dict):
        return [strict(item) for item in schema] if isinstance(schema, list) else schema
    if isinstance(schema.get("$ref"), str):
        return {"$ref": f"#/definitions/{schema['$ref'].rpartition('/')[2]}"}
    if schema.get("format") == "int-or-string":
        return {"type": ["string", "integer"]}
    return {key: strict(value) for key, value in schema.items()} | (
        {"additionalProperties": False} if "properties" in schema else {}
    )


job = yaml.safe_load((operator / "daskjob.yaml").read_text())["spec"]["versions"][0]["schema"]["openAPIV3Schema"]
validator = jsonschema.Draft7Validator(strict(job["properties"]["spec"] | {"definitions": definitions}))
spec = yaml.safe_load((recipes / "kubernetes.yaml").read_text())["spec"]
validator.validate(spec)
spec["job"]["spec"]["containers"][0]["imgae"] = "a typo"
assert not validator.is_valid(spec), "the schema accepts anything"
print("kubernetes.yaml fits the operator's DaskJob schema")

accepted = {
    argument.arg
    for file, name in (("aws/ec2.py", "EC2Cluster"), ("generic/vmcluster.py", "VMCluster"))
    for node in ast.parse((package("dask_cloudprovider") / file).read_text()).body
    if getattr(node, "name", "") == name
    for method in node.body
    if getattr(method, "name", "") == "__init__"
    for argument in method.args.args
}
calls = (node for node in ast.walk(ast.parse((recipes / "ec2.py").read_text())) if isinstance(node, ast.Call))
used = {keyword.arg for call in calls if getattr(call.func, "id", "") == "EC2Cluster" for keyword in call.keywords}
assert used and used <= accepted, used - accepted
print("ec2.py uses only arguments that EC2Cluster has")
