"""Run a study on EC2 machines, from a machine in the same VPC. See docs/cluster.md."""

import argparse

from dask_cloudprovider.aws import EC2Cluster

from dcoda import Study

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("study")
parser.add_argument("--image", required=True, help="built from cluster/Dockerfile")
parser.add_argument("--subnet", required=True)
parser.add_argument("--security-group", required=True, help="one that admits only its own members")
parser.add_argument("--role", required=True, help="an instance profile that may read and write the store")
parser.add_argument("--region", default="us-west-2", help="that of the archive's bucket")
parser.add_argument("--machines", type=int, default=8)
options = parser.parse_args()

study = Study.from_toml(options.study)
with EC2Cluster(
    region=options.region,
    n_workers=options.machines,
    instance_type="m7a.medium",  # one core and 4 GB
    docker_image=options.image,
    subnet_id=options.subnet,
    security_groups=[options.security_group],  # the default group would open the scheduler to the internet
    use_private_ip=True,
    iam_instance_profile={"Name": options.role},
    security=True,
) as cluster:
    results = study.run(cluster.get_client())
print(*(line for lines in results.attrs["summary"].values() for line in lines), sep="\n")
