"""Says which OAuth 1.0a requests oauthlib accepts: a JSON file of them in, a JSON list out."""
import json
import sys

from oauthlib.common import Request, urldecode
from oauthlib.oauth1.rfc5849 import signature, utils

FORM = "application/x-www-form-urlencoded"


def accepts(case):
    headers = case["headers"]
    body = case["body"] if headers.get("content-type", "").startswith(FORM) else ""
    request = Request(case["url"], case["method"], body, headers)
    found = signature.collect_parameters(
        uri_query=request.uri_query, body=body, headers=headers, exclude_oauth_signature=False
    )
    protocol = dict(utils.filter_oauth_params(found))
    # collect_parameters decodes an oauth_ value in the query twice, which spoils a PLAINTEXT one.
    in_query = dict(urldecode(request.uri_query))
    request.signature = in_query.get("oauth_signature", protocol["oauth_signature"])
    request.params = [pair for pair in found if pair[0] != "oauth_signature"]
    method = protocol["oauth_signature_method"]
    if method == "RSA-SHA1":
        return signature.verify_rsa_sha1(request, case["publicKey"])
    verify = getattr(signature, "verify_" + method.lower().replace("-", "_"))
    return verify(request, case["consumerSecret"], case.get("tokenSecret"))


with open(sys.argv[1], encoding="utf-8") as file:
    print(json.dumps([accepts(case) for case in json.load(file)]))
