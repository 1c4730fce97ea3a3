// The table, row by row. The failures that loopback can produce are also met for real in test/http.
import { expect, it } from "vitest"
import { networkKind } from "../../src/classify/network.ts"

const coded = (code, fields = {}) => Object.assign(new Error(""), { code, ...fields })

const codes = {
  unapplied: `ECONNREFUSED ENOTFOUND EAI_AGAIN EADDRNOTAVAIL EMFILE ENFILE ENOBUFS UND_ERR_CONNECT_TIMEOUT
    UND_ERR_PRX_CONN ERR_PROXY_TUNNEL ERR_SOCKET_CONNECTION_TIMEOUT ConnectionRefused FailedToOpenSocket`,
  uncertain: `ECONNRESET ECONNABORTED EPIPE ETIMEDOUT EHOSTUNREACH EHOSTDOWN ENETUNREACH ENETDOWN UND_ERR_SOCKET
    UND_ERR_INFO UND_ERR_HEADERS_TIMEOUT UND_ERR_BODY_TIMEOUT UND_ERR_RES_CONTENT_LENGTH_MISMATCH
    ERR_STREAM_PREMATURE_CLOSE ERR_HTTP2_STREAM_ERROR ERR_HTTP2_SESSION_ERROR ERR_HTTP2_GOAWAY_SESSION
    ConnectionClosed HPE_INVALID_EOF_STATE ERR_SSL_DECRYPTION_FAILED_OR_BAD_RECORD_MAC`,
  permanent: `CERT_HAS_EXPIRED DEPTH_ZERO_SELF_SIGNED_CERT SELF_SIGNED_CERT_IN_CHAIN UNABLE_TO_VERIFY_LEAF_SIGNATURE
    INVALID_CA ERR_TLS_CERT_ALTNAME_INVALID ERR_SSL_WRONG_VERSION_NUMBER EPROTO EACCES ERR_INVALID_URL
    ERR_INVALID_ARG_TYPE ERR_FR_TOO_MANY_REDIRECTS HPE_HEADER_OVERFLOW UND_ERR_INVALID_ARG UND_ERR_CLOSED
    UND_ERR_REQ_CONTENT_LENGTH_MISMATCH TooManyRedirects UnexpectedRedirect ERR_OSSL_EVP_UNSUPPORTED
    UnsupportedRedirectProtocol InvalidURL`
}

it.each(Object.entries(codes))("knows the %s codes, at any depth", (kind, list) => {
  for (const code of list.split(/\s+/)) {
    const wrapped = coded("OF_THE_CLIENT", { cause: new TypeError("", { cause: coded(code) }) })
    expect([code, networkKind(coded(code)), networkKind(wrapped)]).toEqual([code, kind, kind])
    expect(networkKind(coded(code, { syscall: "connect" }))).toBe(kind === "permanent" ? kind : "unapplied")
  }
})

it("does not know a code that only holds one of those", () => {
  const open =
    /^(HPE_INVALID|ERR_(O?SSL|TLS|INVALID|FR)_|UNABLE|UND_ERR_(INVALID|CLOSED|REQ_)|Un\w+Redirect)|CERT_/
  const longer = Object.values(codes)
    .flatMap((list) => list.split(/\s+/))
    .flatMap((code) => [
      ...(/_CERT(_|$)/.test(code) ? [] : [`X${code}`]),
      ...(open.test(code) ? [] : [`${code}X`])
    ])
  expect(longer.filter((code) => networkKind(coded(code)) && code !== "HPE_HEADER_OVERFLOWX")).toEqual([])
})

it.each([
  [coded("UND_ERR_ABORTED", { message: "No Proxy response (503)" }), undefined],
  [coded("OTHER", { message: "Proxy response (503) !== 200" }), undefined],
  [coded("UND_ERR_ABORTED", { cause: coded("EPIPE") }), "uncertain"],
  [coded("ERR_TLS_HANDSHAKE_TIMEOUT"), undefined],
  ...["RedirectURLTooLong", "InvalidRedirectURL", "CRL_HAS_EXPIRED"].map((code) => [
    coded(code),
    "permanent"
  ]),
  [coded("ETIMEDOUT", { errors: [coded("ETIMEDOUT", { syscall: "connect" })] }), "unapplied"],
  [coded("ETIMEDOUT", { erroredSysCall: "connect" }), "unapplied"],
  [coded("ENOENT", { syscall: "connect" }), "unapplied"],
  [coded("ERR_PROXY_TUNNEL", { statusCode: 407 }), "permanent"],
  [coded("UND_ERR_ABORTED", { message: "Proxy response (503) !== 200" }), "unapplied"],
  [coded("UND_ERR_ABORTED", { message: "Proxy response (403) !== 200" }), "permanent"],
  [coded(undefined, { retryable: true }), "uncertain"],
  [coded(undefined, { name: "HTTPParserError" }), "uncertain"],
  ...["UND_ERR_ABORTED", "ENOENT", "CERTAINLY", "NOT_ECONNRESET", 14].map((code) => [coded(code), undefined]),
  [new TypeError(""), undefined],
  [undefined, undefined]
])("case %#", (error, kind) => expect(networkKind(error)).toBe(kind))
