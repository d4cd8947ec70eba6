export { OAuth1Client } from "./client.ts";
