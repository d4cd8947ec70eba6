/** Certificates for loopback, made with `openssl` for one test. No private key is kept. */
import { run } from "./tools.ts";

export interface Certificate {
  /** The certificate and its private key, in PEM form. */
  cert: string;
  key: string;
  /** `sha256/BASE64`, as computed by openssl. */
  pin: string;
  /** The files are this with `.pem` and `.key`. */
  path: string;
}

interface Profile {
  /** Self-signed without one. */
  issuer?: Certificate;
  authority?: boolean;
  /** Takes the key of another certificate instead of a new one. */
  keyOf?: Certificate;
  rsa?: boolean;
  /** The subject's alternative names. */
  names?: string;
}

/** Makes a certificate in `directory`, valid for two days. */
export async function makeCertificate(
  directory: string,
  commonName: string,
  { issuer, authority = false, keyOf, rsa, names = "DNS:localhost,IP:127.0.0.1" }: Profile = {},
): Promise<Certificate> {
  const path = `${directory}/${crypto.randomUUID()}`;
  const openssl = (...args: (string | string[])[]) => run("openssl", args.flat());
  const algorithm = rsa ? ["RSA"] : ["EC", "-pkeyopt", "ec_paramgen_curve:P-256"];
  const key = keyOf?.key ?? await openssl("genpkey", "-algorithm", algorithm);
  await Deno.writeTextFile(`${path}.key`, key);
  await openssl("pkey", "-in", `${path}.key`, "-pubout", "-outform", "der", "-out", `${path}.der`);
  // Without key identifiers, only its name and its signature tie a certificate to its issuer.
  const extensions = [
    `basicConstraints=critical,CA:${authority}`,
    "subjectKeyIdentifier=none",
    "authorityKeyIdentifier=none",
    authority ? "keyUsage=keyCertSign" : `subjectAltName=${names}`,
  ];
  await Deno.writeTextFile(`${path}.cnf`, extensions.join("\n"));
  const cert = await openssl(
    ["x509", "-new", "-days", "2", "-subj", `/CN=${commonName}`, "-extfile", `${path}.cnf`],
    issuer
      ? [
        "-CA",
        `${issuer.path}.pem`,
        "-CAkey",
        `${issuer.path}.key`,
        "-force_pubkey",
        `${path}.der`,
      ]
      : ["-key", `${path}.key`],
  );
  await Deno.writeTextFile(`${path}.pem`, cert);
  const hash = await crypto.subtle.digest("SHA-256", await Deno.readFile(`${path}.der`));
  return { cert, key, path, pin: `sha256/${btoa(String.fromCharCode(...new Uint8Array(hash)))}` };
}
