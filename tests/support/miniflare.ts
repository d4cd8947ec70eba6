/**
 * What the name `miniflare` maps to. Deno downloads all the npm packages in deno.json at once, and
 * the demo should not wait for workerd. Import it only in a process of its own: see workerd_host.ts.
 */
export { Miniflare } from "npm:miniflare@4.20260426.0";
