"""An `inputs.modbus` section for Telegraf, in its style `metric`.

The file holds keys only, and none of the user's free text: Telegraf would replace a `${NAME}` in
it, even between quotes.
"""

from bridge.cli.scada.handover import BIT, Export, Handover, Tag


def export(site: Handover) -> Export:
    result = Export()
    tags = result.leave_out(site.tags, lambda tag: tag.type.startswith("bcd"), "it knows no BCD")
    lines = [
        "[[inputs.modbus]]",
        f'  name = "{site.site}"',
        f'  controller = "tcp://{site.address}"',
        '  timeout = "1s"',
        '  configuration_type = "metric"',
    ]
    # A metric has one byte order. Telegraf would apply it to single registers too.
    metrics: dict[tuple[str, str, str], list[Tag]] = {}
    for tag in tags:
        metrics.setdefault((tag.bus.key, tag.device.key, tag.word_order), []).append(tag)
    for (bus, device, order), members in metrics.items():
        lines += [
            "",
            "  [[inputs.modbus.metric]]",
            f"    slave_id = {members[0].unit_id}",
            f'    byte_order = "{order}"',
            '    measurement = "fieldbridge"',
            "    fields = [",
            *(f"      {{ {_field(tag)} }}," for tag in members),
            "    ]",
            "    [inputs.modbus.metric.tags]",
            f'      bus = "{bus}"',
            f'      device = "{device}"',
        ]
    result.files[""] = "".join(f"{line}\n" for line in lines).encode()
    result.steps += [
        "Put the file in /etc/telegraf/telegraf.d/ with the ending .conf, and restart Telegraf.",
        "The word order is in the file. Telegraf only reads, so a time-out of 1 s is enough.",
    ]
    result.advise_on_bad(tags, "exception", "A dead device then leaves a gap in the record.")
    result.advise_on_markers(tags)
    return result


def _field(tag: Tag) -> str:
    place = f'address = {tag.address}, name = "{tag.point.key}"'
    if tag.type == BIT:
        return f'register = "coil", {place}'
    field = f'register = "holding", {place}, type = "{tag.type.upper()}"'
    if tag.type == "string":
        return f"{field}, length = {tag.count}"
    if tag.register_scale != 1:
        return f"{field}, scale = {1 / tag.register_scale!r}"
    return field
