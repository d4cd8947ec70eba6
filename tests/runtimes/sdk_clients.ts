/** Each SDK on a loader, as docs/sdks.md sets it up. sdk_test.ts also type-checks this file. */
import { Octokit } from "@octokit/core";
import { createLoader, type Loader, Service } from "@steadfetch/http";
import type { Hono } from "hono";
import { hc } from "hono/client";
import OpenAI from "openai";
import createClient from "openapi-fetch";

interface Paths {
  "/notes/{id}": {
    put: {
      parameters: { path: { id: number } };
      requestBody: { content: { "application/json": { text: string } } };
      responses: { 200: { content: { "application/json": { body: string } } } };
    };
  };
}

export function octokitOn(loader: Loader, baseUrl: string): Octokit {
  return new Octokit({ baseUrl, request: { fetch: loader.fetch } });
}

export function openapiOn(loader: Loader, baseUrl: string) {
  return createClient<Paths>({ baseUrl, fetch: loader.fetch });
}

export function honoOn(loader: Loader, baseUrl: string) {
  return hc<Hono>(baseUrl, { fetch: loader.fetch });
}

export function openaiOn(loader: Loader, baseURL: string): OpenAI {
  return new OpenAI({ baseURL, apiKey: "key", fetch: loader.fetch, maxRetries: 0 });
}

export const asFetch: typeof fetch = createLoader().fetch;
export const onFetch: Service = new Service({ fetch: globalThis.fetch });
export const onLoader: Service = new Service({ fetch: createLoader().fetch });
