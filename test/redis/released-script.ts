// The script of the first release, which stands for an old process on a shared key. Never edit it.
// The stored format, version 1: one hash for each budget, so a script touches one Cluster slot.
// Its fields are "f:<time>" for funding and "s:<time>" for spending, where <time> is the start of a slice
// of the window in milliseconds on Redis's clock. Each value is a count.
const SLICES = 50

export const storedKey = (key: string): string => `effect-retry:budget:v1:{${encodeURIComponent(key)}}`

const SCRIPT = `
local window, width, ratio, reserve = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4])
local time = redis.call("TIME")
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local function add(kind, at, amount)
  redis.call("HINCRBY", KEYS[1], string.format("%s:%.0f", kind, at - at % width), amount)
end
for i = 6, #ARGV, 2 do add("f", now - ARGV[i], ARGV[i + 1]) end

local total = { f = 0, s = 0 }
local fields = redis.call("HGETALL", KEYS[1])
for i = 1, #fields, 2 do
  local kind, start = string.match(fields[i], "^([fs]):(%d+)$")
  if kind then
    -- Funding leaves the window with the start of its slice, and spending with the end.
    local leaves = start + window + (kind == "s" and width or 0)
    if now < leaves then total[kind] = total[kind] + fields[i + 1] else redis.call("HDEL", KEYS[1], fields[i]) end
  end
end

local paid = ARGV[5] == "1" and total.s + 1 <= reserve + ratio * math.max(0, total.f) + 1e-9
if paid then add("s", now, 1) end
redis.call("PEXPIRE", KEYS[1], string.format("%.0f", window + 2 * width))
return paid and 1 or 0`

export const sliceWidth = (rule): number => Math.ceil(rule.window / SLICES)

/** A change in funding, and how many milliseconds ago its calls began. */
export type Credit = readonly [age: number, amount: number]

/** One atomic command that adds the credits and, if asked, pays for one retry. It answers 1 if it paid. */
export const command = (
  key: string,
  rule,
  credits: ReadonlyArray<Credit>,
  withdraw: boolean
): Array<string> => {
  const args = [rule.window, sliceWidth(rule), rule.ratio, rule.reserve, withdraw ? 1 : 0, ...credits.flat()]
  return ["EVAL", SCRIPT, "1", storedKey(key), ...args.map(String)]
}
