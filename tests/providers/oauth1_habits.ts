import { OAuth1Server } from "../oauth1/provider.ts";
import { rerouteTo } from "./reroute.ts";

/** For each preset: what its three endpoints begin with, how they end, and the origin of its API. */
export const oauth1Habits = {
  flickr: [
    "https://www.flickr.com/services/oauth/",
    ["request_token", "authorize", "access_token"],
    "https://api.flickr.com",
  ],
  smugmug: [
    "https://api.smugmug.com/services/oauth/1.0a/",
    ["getRequestToken", "authorize", "getAccessToken"],
    "https://api.smugmug.com",
  ],
  trello: [
    "https://trello.com/1/",
    ["OAuthGetRequestToken", "OAuthAuthorizeToken", "OAuthGetAccessToken"],
    "https://api.trello.com",
  ],
  tumblr: [
    "https://www.tumblr.com/oauth/",
    ["request_token", "authorize", "access_token"],
    "https://api.tumblr.com",
  ],
  xOAuth1: [
    "https://api.x.com/oauth/",
    ["request_token", "authorize", "access_token"],
    "https://api.x.com",
  ],
} as const;

/** A provider whose signatures are good only for the real one's addresses. */
export function imitateOAuth1(name: keyof typeof oauth1Habits) {
  const [base, endings, api] = oauth1Habits[name];
  const paths = endings.map((ending) => new URL(ending, base).pathname);
  const server = new OAuth1Server({ request: paths[0], authorize: paths[1], token: paths[2] });
  server.publicOrigin = ({ path }) => paths.includes(path) ? new URL(base).origin : api;
  return Object.assign(server, {
    api,
    fetch: rerouteTo(server.origin),
    authorize: base + endings[1],
  });
}
