import type { Metrics } from "../metrics.js";
import type { HttpParts } from "../parts.js";
import type { Route } from "../route.js";
import { fileRoutes } from "./files.js";
import { kvRoutes } from "./kv.js";
import { leaseRoutes } from "./leases.js";
import { lockRoutes } from "./locks.js";
import { maintenanceRoutes } from "./maintenance.js";
import { nodeRoutes } from "./node.js";
import { streamRoutes } from "./stream.js";

/** A test keeps web/openapi.json in step with these. */
export async function allRoutes(parts: HttpParts, metrics: Metrics): Promise<Route[]> {
  return [
    ...streamRoutes(parts),
    ...kvRoutes(parts),
    ...leaseRoutes(parts),
    ...lockRoutes(parts),
    ...maintenanceRoutes(parts),
    ...nodeRoutes(parts, metrics),
    ...(await fileRoutes()),
  ];
}
