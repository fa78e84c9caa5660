"""Other people's programs, mDNS and multicast, each in a network namespace with the ports that they expect."""

import os
import shutil

import pytest

from tests.support.namespace import OWN, run_isolated

pytestmark = pytest.mark.slow

MODULE = "tests.show.neighbours_in_namespace"


def test_home_assistants_wled_library(tmp_path):
    run_isolated(MODULE, "wled_library", tmp_path)


@pytest.mark.parametrize("kind", ["one", "groups"])
def test_that_library_drives_150_strips_across_an_edit_and_a_restart(tmp_path, kind):
    run_isolated(MODULE, "many_strips", tmp_path, kind)


def test_the_remote_hears_multicast_on_a_second_network(tmp_path):
    run_isolated(MODULE, "second_network", tmp_path)


@pytest.mark.parametrize("listen", ["0.0.0.0", OWN])
@pytest.mark.parametrize("scene", ["mdns", "fpp_multicast"])
def test_being_found(tmp_path, scene, listen):
    run_isolated(MODULE, scene, tmp_path, listen)


def test_an_input_on_loopback_is_closed_on_an_open_page_too(tmp_path):
    run_isolated(MODULE, "closed_inputs", tmp_path)


@pytest.mark.skipif(not os.environ.get("LEDFX"), reason="needs the LedFx application: run `make test-ledfx`")
def test_the_ledfx_application(tmp_path):
    run_isolated(MODULE, "ledfx", tmp_path, os.environ["LEDFX"])


@pytest.mark.skipif(not os.environ.get("MARIMAPPER"), reason="set MARIMAPPER to a checkout of it, and install requests")
def test_marimappers_back_ends_light_single_leds(tmp_path):
    for name in ("artnet", "wled"):
        shutil.copy(f"{os.environ['MARIMAPPER']}/marimapper/backends/{name}/{name}_backend.py", tmp_path)
    run_isolated(MODULE, "marimapper", tmp_path)
