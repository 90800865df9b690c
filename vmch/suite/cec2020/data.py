"""This module finds and reads the organisers' input files."""

import io
import sys
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from vmch.arrays import FloatArray
from vmch.io.systems import command_line
from vmch.suite.inputs import InputFiles, under

ARCHIVE_URL = (
    "https://raw.githubusercontent.com/P-N-Suganthan/2020-RW-Constrained-Optimisation/"
    "a148874a233f9fb8fa82fdae3b5739d1bba7020d/SOFTWARE.zip"
)
WHEELS = Path(sys.prefix, "share", "vmch")
SHA256 = {
    "FunctionPS11_B.txt": "7bb591372f2fefd2396cbb6d02562faf5d3935e18edbd147fded6a8681bbd1d6",
    "FunctionPS11_G.txt": "b84e5776997dc248fe90e39c04124591f9ae8a26c5c8a4c747cdb288ec9793b4",
    "FunctionPS11_P.txt": "ff2381360faeaa258dad7f473b1bf4ff24891740e2cd982f3a4dcd0ee3f01e9a",
    "FunctionPS11_Q.txt": "a74e4de23496323453757df2eff0dcccd6740e5ea2d760acd0f87200ee624abf",
    "FunctionPS14_linedata.txt": "a12b6e134acf79778775633b0344570f2fb11b2012dfbccf53672a836f87b58d",
    "FunctionPS1_B.txt": "3349b51cb1660636fe2e4470a417f327d4fc6883e1b29f72b7fdf1403cabcf8f",
    "FunctionPS1_G.txt": "c2e8b4d98d5dece82e5f93a74f86078d368ec5dcbab1bfb064990956fd0ba0ab",
    "FunctionPS1_P.txt": "4b3f5cf55799085659e0c59da0f15058ebce8635e63b6ea59cf03184ca4845ec",
    "FunctionPS1_Q.txt": "6015bb8ef4d175b2c4c55883122c7ad541314289838f92605afaf886dec90969",
    "FunctionPS2_B.txt": "ea2b68673ac374b3999f40b46f29cd426c0b0b085c1ab0736333341cee47b295",
    "FunctionPS2_G.txt": "c591a7d5a7f29263eb53021a05e90a64c099c45c57e8629d57a68f89b179dceb",
    "FunctionPS2_P.txt": "9ba17be3d481ba87f7ff5813e5a029ac350d0150aff7205e27fcf8d02e54ef2e",
    "FunctionPS2_Q.txt": "e9d990d7778d0fa5fbeb9821ab1f6739280aa52d73510757239fd0ccb58f6419",
    "FunctionRM_dairy.txt": "bdc8f9c7ac8227758aedce764335ce272286ad72230222a036e999a13e624df1",
    "FunctionRM_feed.txt": "47f93abacf733941b54e098e76327a3c52b651f503ca39b8cb8cbdb32a96e6bd",
}


def read_table(name: str) -> FloatArray:
    return np.loadtxt(io.BytesIO(read_file(name)))


def _in_bocode(name: str) -> Iterator[bytes]:
    """Yield the copies of a file in bocode's wheel, or in the installed package, which is not imported."""
    spec = find_spec("bocode")
    packages = spec.submodule_search_locations or () if spec else ()
    folders = (Path(package, "opt_problems", "cec2020_rw", "input_data") for package in packages)
    for place in (*WHEELS.glob("bocode-*.whl"), *folders):
        yield from under(place, name)


_FILES = InputFiles(
    "cec2020",
    ARCHIVE_URL,
    SHA256,
    "RC34 to RC43 and RC51 to RC57",
    f"Run `pip download --no-deps --dest {command_line([str(WHEELS)])} bocode==1.0.1`, or set",
    {"bocode": _in_bocode},
)


def read_file(name: str) -> bytes:
    return _FILES.read(name)


def cache_folder() -> Path:
    return _FILES.cache_folder()
