"""What hosts, and routers as hosts, answer: lists in which the first match decides."""

from .fields import ICMP, ICMPV6, TCP, UDP, Match, one_of
from .spec import Answer, Host, Lab, Switch

Answers = list[tuple[Match, Answer]]

SSH = 22


def of_host(lab: Lab, host: Host) -> Answers:
    """The last entry matches every packet for the host. ICMP stands for an echo request."""
    to_host = {lab.destination: one_of(host.address)}
    servers: Answers = [
        (to_host | {"ip.proto": one_of(protocol), "l4.dport": one_of(*ports)}, Answer.ACCEPTED)
        for protocol, ports in ((TCP, host.tcp), (UDP, host.udp)) if ports]
    return [*servers,
            (to_host | {"ip.proto": one_of(ICMPV6 if lab.ipv6 else ICMP)}, Answer.ACCEPTED),
            (to_host | {"ip.proto": one_of(TCP)}, Answer.RESET),
            (to_host, Answer.UNREACHABLE)]


def of_router(lab: Lab, router: Switch) -> Answers:
    """For the packets that it keeps: those for its addresses on LANs, and directed broadcasts."""
    answers: Answers = []
    for edge, lan in lab.lans.items():
        if edge.switch == router.name:
            own = {lab.destination: one_of(lan.gateway)}
            answers += [({**each.match, **own}, each.answer) for each in router.input_filters]
            answers += of_host(lab, Host(router.name, lan.gateway, (SSH,) if router.sshd else ()))
            if not lab.ipv6:
                answers.append(({"ip.dst": one_of(lan.prefix.last)}, Answer.SILENCE))
    return answers


def behind(lab: Lab, router: Switch) -> Answers:
    """For the packets that it has forwarded to the hosts on its LANs."""
    return [entry for edge, lan in lab.lans.items() if edge.switch == router.name
            for host in lan.hosts for entry in of_host(lab, host)]
