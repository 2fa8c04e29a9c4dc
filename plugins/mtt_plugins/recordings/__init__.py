"""Recorded throws: readers of the field's file formats, and the way from raw detections to a `Throw`."""

import mtt


@mtt.hookimpl
def mtt_throw_readers() -> mtt.Factories:
    return {
        "aimy": mtt.Lazy("mtt_plugins.recordings.formats.hdf5_readers:AimyReader"),
        "ball_log": mtt.Lazy("mtt_plugins.recordings.formats.log_reader:BallLogReader"),
        "csv": mtt.Lazy("mtt_plugins.recordings.formats.csv_reader:CsvReader"),
        "deepmind": mtt.Lazy("mtt_plugins.recordings.formats.json_readers:DeepMindReader"),
        "lab_hdf5": mtt.Lazy("mtt_plugins.recordings.formats.hdf5_readers:LabStoreReader"),
        "lab_json": mtt.Lazy("mtt_plugins.recordings.formats.json_readers:LabJsonReader"),
        "match_events": mtt.Lazy("mtt_plugins.recordings.formats.match_events:MatchEventsReader"),
        "motive": mtt.Lazy("mtt_plugins.recordings.formats.motion_capture:MotiveReader"),
        "mtt": mtt.Lazy("mtt_plugins.recordings.formats.store:StoreReader"),
        "qualisys": mtt.Lazy("mtt_plugins.recordings.formats.motion_capture:QualisysReader"),
        "rosbag": mtt.Lazy("mtt_plugins.recordings.formats.bags:BagReader"),
        "vicon": mtt.Lazy("mtt_plugins.recordings.formats.motion_capture:ViconReader"),
    }
