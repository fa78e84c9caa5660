"""Run by test_serving.py inside a new network namespace, where multicast and broadcast can reach nothing else."""

import socket
import sys
from pathlib import Path

from tests.support.namespace import BROADCAST, OWN, set_up_network
from tests.support.rigs import plain
from tests.support.senders import ARTPOLL, ARTSYNC, artdmx, ddp, in_universes, ramp, sacn, sacn_sync
from tests.support.serving import serving
from tests.support.sites import all_shown, wait_until

UNIVERSES = 30  # more groups than Linux lets one socket join
SIZE = 510 * UNIVERSES


def main(listen, folder):
    set_up_network()
    inputs = {name: {"listen": listen, "priority": rank} for rank, name in enumerate(("sacn", "artnet", "ddp"))}
    with serving(folder, [plain(0, SIZE // 3)], input=inputs, web={"listen": "0.0.0.0:8080"}) as served:
        udp, receivers = served.udp, served.service.inputs.receivers
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)

        def multicast(number):
            for universe, packet in enumerate(in_universes(ramp(SIZE, number), sacn, 1, sequence=number, sync=300), 1):
                udp.sendto(packet, (f"239.255.0.{universe}", 5568))

        def sync():
            udp.sendto(sacn_sync(300), ("239.255.1.44", 5568))

        multicast(1)
        served.wait_for_leds(ramp(SIZE, 1))
        wait_until(lambda: sync() or receivers["sacn"].packets > UNIVERSES)  # it has joined the sync address's group
        multicast(2)
        sync()
        served.wait_for_leds(ramp(SIZE, 2))

        udp.sendto(ARTPOLL, (BROADCAST, 6454))
        assert udp.recv(300)[10:14] == socket.inet_aton(OWN)
        for number, broadcast in ((3, BROADCAST), (4, BROADCAST), (5, "255.255.255.255")):
            before = receivers["artnet"].packets
            for packet in in_universes(ramp(SIZE, number), artdmx, 0):
                udp.sendto(packet, (OWN, 6454))
            wait_until(lambda before=before: receivers["artnet"].packets >= before + UNIVERSES)
            assert number == 3 or all_shown(served.site).tobytes() == ramp(SIZE, number - 1)
            udp.sendto(ARTSYNC, (broadcast, 6454))
            wait_until(lambda number=number: all_shown(served.site).tobytes() == ramp(SIZE, number), 3.5)

        udp.sendto(ddp(0, b"", device=251, flags=0x42), ("255.255.255.255", 4048))
        assert any(b'"status"' in udp.recv(300) for _ in range(100))  # behind the replies to the poll

        served.url = f"http://{OWN}:8080"
        assert served.request("/api/status")[0] == 200
        assert served.request("/api/blackout", {"on": True})[0] == 401
        assert served.request("/api/blackout", {"on": True}, Authorization=f"Bearer {served.web.guard.token}")[0] == 200


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
