// git ends with status 128 whatever went wrong, so only its words tell whether to try again.
import { isTransient } from "../classify/http.ts"

/** The answer of a server, or of a proxy to CONNECT, in the words of old and new versions of curl. */
const STATUS = /(?:returned error:|rpc failed; http|tunnel failed, response|received http code) (\d{3})/gi

const BROKEN = new RegExp(
  [
    // No connection.
    "could not resolve (host|proxy)|failed to connect|couldn't connect|unable to connect|unable to look up",
    "network is unreachable|no route to host|timed out|connection timeout|timeout was reached",
    // A lost one, as curl or ssh sees it.
    "connection (refused|reset|closed)|closed by remote host|broken pipe|operation too slow|proxy connect aborted",
    "empty reply from server|(recv|send) failure|failure when receiving|transfer closed|bytes missing",
    "not closed cleanly|http2 framing layer|rpc failed; curl (?!22)",
    // As GnuTLS, OpenSSL and Schannel see it.
    "non-properly terminated|error in the (pull|push) function|gnutls recv error",
    "ssl_error_syscall|unexpected eof|failed to receive handshake",
    // As git sees it.
    "early eof|remote end hung up|unexpected disconnect|expected flush after|still expected|length header were"
  ].join("|"),
  "i"
)

// git ends with this after a refusal too, but then an earlier line gives the reason.
const CLOSED_WITHOUT_A_WORD = /^(warning: .*\n)*fatal: could not read from remote repository/i

export const isNetworkFailure = (lines: ReadonlyArray<string>): boolean => {
  // Names in quotes are the caller's text, and say nothing about the network.
  const text = lines.join("\n").replace(/'[^'\s]*'/g, "")
  const statuses = Array.from(text.matchAll(STATUS), ([, status]) => Number(status))
  // After a refusal, git also says that the other end hung up.
  if (statuses.length > 0) return statuses.some(isTransient)
  return BROKEN.test(text) || CLOSED_WITHOUT_A_WORD.test(text)
}
