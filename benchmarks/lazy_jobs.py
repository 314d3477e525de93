"""What a user would write, for `lazy.py` to time: `python lazy_jobs.py JOB OUTPUT INPUT...`."""

import sys

import beamcube as bc


def to_zarr(output, *inputs):
    bc.separate(bc.open_ghi(inputs)).to_zarr(output, consolidated=False)


def daily_sums(output, *inputs):
    dni = bc.separate(bc.open_ghi(inputs))["dni"]
    bc.aggregate(dni, "day").to_zarr(output, consolidated=False)


def one_map(output, *inputs):
    dni = bc.separate(bc.open_ghi(inputs))["dni"]
    dni.sel(time="2024-06-20T12:00").to_zarr(output, consolidated=False)


def graph(_, *inputs):
    sky = bc.separate(bc.open_ghi(inputs))
    bc.aggregate(sky.assign(bc.transpose(sky, "30/180")), "month")


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
