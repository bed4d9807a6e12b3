"""A seed decides every draw, for all receivers alike."""


def test_all_receivers_see_the_same_traffic_and_fading(cell, traced):
    scenario = cell(
        receivers=["coherent", "aloha"],
        radio__channels_mhz=None,
        devices__confirmed=True,
        devices__count=300,
        devices__traffic="periodic",
        devices__period_s=60,
        propagation__fading="rayleigh",
        duration_s=120,
    )
    _, trace = traced(scenario)
    shared = ["device", "message", "start_s", "frequency_mhz", "snr_db"]
    one, other = (part for _, part in trace.groupby("receiver"))
    assert len(one) != len(other)
    assert (
        one.query("attempt == 0")[shared].values.tolist()
        == other.query("attempt == 0")[shared].values.tolist()
    )


def test_a_seed_decides_everything_and_more_devices_keep_the_first(cell, traced):
    scenario = cell(
        devices__count=20, propagation__model="log_distance", propagation__shadowing_db=6
    )
    (few, trace), (many, more) = traced(scenario), traced(scenario.replace({"devices.count": 40}))
    assert few.devices["link_snr_db"].tolist() == many.devices["link_snr_db"][:20].tolist()
    assert trace["start_s"].tolist() == more.query("device < 20")["start_s"].tolist()
    _, other = traced(scenario.replace({"seed": 2}))
    assert not set(other["start_s"]) & set(trace["start_s"])
