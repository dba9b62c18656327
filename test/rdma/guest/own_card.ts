// Preloaded in the guest. Neighbouring ranks get different cards, so their packets cross the wire.
import { LAUNCH_VARIABLE } from "../../../src/bootstrap/launch.ts";

const launch = process.env[LAUNCH_VARIABLE];
if (launch) process.env.LCI_ATTR_DEVICE_NAME ??= `roce${JSON.parse(launch).rank % 2}`;
