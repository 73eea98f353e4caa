"""One module for each command, with `add_flags(flags)` and `run(args)`, which returns the status.

NumPy and SciPy take a second to load, and several on a Raspberry Pi. So that `--help` and a wrong
flag are answered at once, these modules import what needs them inside the function that uses it.
"""

COMMANDS = {
    "demo": "test a simulated person with the real daemon, and show what it publishes",
    "run": "run the daemon",
    "test": "run a hearing test or a study on the daemon",
    "status": "show the daemon's state, alarms, signal and health",
    "acknowledge": "tell the daemon that its alarms have been seen",
    "bedside": "admit or discharge a patient, mark an event, or silence the alarms",
    "record": "record the headset to a BDF+ file",
    "check": "do a screener's daily check on its test load, with no person attached",
    "setup": "find the devices, write the config, and lead through calibration and delay",
    "doctor": "check headset, audio, timing, broker, disk and clock",
    "calibrate": "calibrate the earphones with a sound level meter and a coupler",
    "reference": "find 0 dB nHL for the chirp, on listeners with normal hearing",
    "delay": "measure and store the delay from sound card to EEG, through a loopback",
    "analyze": "look for a response to sound in recordings",
    "threshold": "find the softest level with a brainstem response, in averages or sweeps by level",
    "info": "show the rate, length, channels and events of recordings",
    "bands": "measure band power in recordings",
    "trend": "read the aEEG and background pattern of recordings, as the bedside monitor does",
    "convert": "write a recording as BDF+, EDF+ or into a BIDS folder",
    "report": "write a test's printable report",
    "export": "export the stored results as CSV, or newborn screens as FHIR R4",
    "erase": "erase one patient's results and recordings from this device",
    "oddball": "measure how well single trials of EEG tell sound from silence",
    "map": "map a task's EEG against a baseline, and find the most active region",
    "conditioning": "score conditioned blinks, and theta power before each trial",
    "console": "serve the web console and /metrics",
    "fleet": "set up a fleet's server, and add, set, update, diagnose or revoke its devices",
    "enrol": "join a fleet, with an invitation from its server",
    "update": "carry out an update from the console; eegd-update.service runs this",
}
