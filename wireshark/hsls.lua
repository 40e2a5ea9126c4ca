-- Wireshark dissectors for meshbed's HSLS packets and ETX beacons. docs/hsls.md gives the wire format.
--   tshark -X lua_script:wireshark/hsls.lua -r FILE

local PORT, MAGIC, VERSION = 6698, 0x48, 1

local hsls = Proto("hsls", "Hazy Sighted Link State")
local etx = Proto("etx", "ETX beacon")

local INTERVALS = {
  [0] = "10 ms", "20 ms", "50 ms", "100 ms", "200 ms", "250 ms", "500 ms", "1 s",
  "2 s", "3 s", "4 s", "5 s", "10 s", "20 s", "30 s", "60 s",
}
local MESSAGES = { "Hello", "Update", "Resend", "Database request", "Database reply" }
local SERVICES = { "Link", "Prefix", "Gateway", "Name" }
local NO_LEVEL, NETWORK_WIDE = -128, 255

local e = {
  version = ProtoField.uint8("etx.version", "Version"),
  init = ProtoField.bool("etx.init", "INIT", 8, nil, 0x01),
  bye = ProtoField.bool("etx.bye", "BYE", 8, nil, 0x02),
  unicast = ProtoField.bool("etx.unicast", "Unicast copy", 8, nil, 0x04),
  seqno = ProtoField.uint16("etx.seqno", "Sequence number", base.DEC, nil, 0xFFF0),
  interval = ProtoField.uint16("etx.interval", "Interval", base.DEC, INTERVALS, 0x000F),
  return_time = ProtoField.uint32("etx.return_time", "Seconds until it returns"),
  peer = ProtoField.ipv6("etx.peer", "Peer"),
  bitfield = ProtoField.uint16("etx.peer.bitfield", "Bitfield", base.HEX),
  signal = ProtoField.int8("etx.peer.signal", "Signal (dBm)"),
  noise = ProtoField.int8("etx.peer.noise", "Noise (dBm)"),
  extensions = ProtoField.uint16("etx.peer.extensions", "Extensions used", base.HEX),
  peer_seqno = ProtoField.uint16("etx.peer.seqno", "Sequence number of the first bit", base.DEC, nil, 0x0FFF),
  bitrate = ProtoField.uint32("etx.peer.bitrate", "Bitrate (kbit/s)"),
  padding = ProtoField.none("etx.padding", "Padding"),
}
etx.fields = e

-- An address can be of either family, so those fields are text.
local h = {
  version = ProtoField.uint8("hsls.version", "Version"),
  numbered = ProtoField.bool("hsls.numbered", "Numbered", 8, nil, 0x01),
  number = ProtoField.uint16("hsls.number", "Packet number"),
  instance = ProtoField.uint32("hsls.instance", "Instance", base.HEX),
  sender = ProtoField.string("hsls.sender", "Sender"),
  message = ProtoField.uint8("hsls.message", "Message", base.DEC, MESSAGES),
  origin = ProtoField.string("hsls.update.origin", "Origin"),
  part = ProtoField.uint8("hsls.update.part", "Part"),
  parts = ProtoField.uint8("hsls.update.parts", "Parts"),
  seqno = ProtoField.uint16("hsls.update.seqno", "Sequence number"),
  base = ProtoField.uint16("hsls.update.base", "Last network-wide update"),
  hop_limit = ProtoField.uint8("hsls.update.hop_limit", "Hop limit"),
  lifetime = ProtoField.uint32("hsls.update.lifetime", "Lifetime (ms)"),
  service = ProtoField.uint8("hsls.service", "Record", base.DEC, SERVICES),
  link = ProtoField.string("hsls.link", "Neighbour"),
  link_cost = ProtoField.uint16("hsls.link.cost", "Cost"),
  prefix = ProtoField.string("hsls.prefix", "Prefix"),
  gateway_ipv4 = ProtoField.bool("hsls.gateway.ipv4", "IPv4", 8, nil, 0x01),
  gateway_ipv6 = ProtoField.bool("hsls.gateway.ipv6", "IPv6", 8, nil, 0x02),
  gateway_cost = ProtoField.uint16("hsls.gateway.cost", "Cost"),
  name = ProtoField.string("hsls.name", "Name", base.UNICODE),
  name_address = ProtoField.string("hsls.name.address", "Address"),
  newest = ProtoField.uint16("hsls.resend.newest", "Newest packet"),
  missing = ProtoField.uint64("hsls.resend.missing", "Missing", base.HEX),
  from = ProtoField.string("hsls.database.from", "From"),
  next = ProtoField.string("hsls.database.next", "Next"),
}
hsls.fields = h

local malformed = ProtoExpert.new("hsls.malformed", "Malformed", expert.group.MALFORMED, expert.severity.ERROR)
hsls.experts = { malformed }

-- Takes fields off the front of a packet. A fault is raised as a table, to tell it from a bug.
local Reader = {}
Reader.__index = Reader

local function reader(buffer, at, stop)
  return setmetatable({ buffer = buffer, at = at, stop = stop }, Reader)
end

function Reader:left()
  return self.stop - self.at
end

function Reader:split(length)
  if length > self:left() then error({ "it is cut short" }) end
  self.at = self.at + length
  return reader(self.buffer, self.at - length, self.at)
end

function Reader:take(length)
  return self.buffer(self:split(length).at, length)
end

function Reader:since(start)
  return self.buffer(start, self.at - start)
end

function Reader:address()
  local length = self:take(1):uint()
  if length == 4 then return tostring(self:take(4):ipv4()) end
  if length == 16 then return tostring(self:take(16):ipv6()) end
  error({ "an address of " .. length .. " octets" })
end

-- Adds an address, and with a `separator` the octet after it.
local function add_address(tree, field, r, separator)
  local start, text = r.at, r:address()
  if separator then text = text .. separator .. r:take(1):uint() end
  tree:add(field, r:since(start), text)
  return text
end

local function add_version(tree, field, r)
  local version = r:take(1)
  tree:add(field, version)
  if version:uint() ~= VERSION then error({ "version " .. version:uint() .. " is unknown" }) end
end

local function peer_block(r, tree)
  local start = r.at
  local address, bitfield, signal, noise, used = r:take(16), r:take(2), r:take(1), r:take(1), r:take(2)
  local extensions = r:split(r:take(2):uint())
  if address:raw() == string.rep("\0", 16) then
    tree:add(e.padding, r:since(start))
    return
  end
  local block = tree:add(e.peer, address):set_len(r.at - start)
  block:add(e.bitfield, bitfield)
  if signal:int() ~= NO_LEVEL then block:add(e.signal, signal) end
  if noise:int() ~= NO_LEVEL then block:add(e.noise, noise) end
  block:add(e.extensions, used)
  if used:bitfield(15, 1) == 1 then block:add(e.peer_seqno, extensions:take(2)) end
  if used:bitfield(14, 1) == 1 then block:add(e.bitrate, extensions:take(4)) end
end

-- This and the functions for messages return a summary.
local function beacon(r, parent)
  local tree = parent:add(etx, r.buffer(r.at, r:left()))
  add_version(tree, e.version, r)
  local flags, word = r:take(1), r:take(2)
  for _, field in ipairs({ e.init, e.bye, e.unicast }) do tree:add(field, flags) end
  tree:add(e.seqno, word)
  tree:add(e.interval, word)
  local summary = "Beacon " .. word:bitfield(0, 12) .. (flags:bitfield(7, 1) == 1 and " INIT" or "")
  if flags:bitfield(6, 1) == 1 then
    tree:add(e.return_time, r:take(4))
    summary = summary .. " BYE"
  end
  while r:left() > 0 do peer_block(r, tree) end
  return summary
end

local records = {
  function(r, tree)
    tree:append_text(" to " .. add_address(tree, h.link, r))
    tree:add(h.link_cost, r:take(2))
  end,
  function(r, tree)
    tree:append_text(" " .. add_address(tree, h.prefix, r, "/"))
  end,
  function(r, tree)
    local families = r:take(1)
    tree:add(h.gateway_ipv4, families)
    tree:add(h.gateway_ipv6, families)
    tree:add(h.gateway_cost, r:take(2))
  end,
  function(r, tree)
    add_address(tree, h.name_address, r)
    tree:add_packet_field(h.name, r:take(math.max(r:left(), 1)), ENC_UTF_8)
  end,
}

-- Reads a type, a length of `width` octets, and that much more with the function for the type, if there is one.
local function item(r, tree, field, width, readers)
  local start, kind = r.at, r:take(1)
  local body = r:split(r:take(width):uint())
  local subtree = tree:add(field, kind):set_len(r.at - start)
  return readers[kind:uint()] and readers[kind:uint()](body, subtree)
end

local messages = {
  function(r, tree)
    return r:left() > 0 and "Hello with " .. beacon(r, tree) or "Hello"
  end,
  function(r, tree)
    local origin = add_address(tree, h.origin, r)
    tree:add(h.part, r:take(1))
    tree:add(h.parts, r:take(1))
    tree:add(h.seqno, r:take(2))
    tree:add(h.base, r:take(2))
    local limit = r:take(1)
    local scope = limit:uint() == NETWORK_WIDE and "network-wide" or "hop limit " .. limit:uint()
    tree:add(h.hop_limit, limit)
    tree:add(h.lifetime, r:take(4))
    tree:append_text(" of " .. origin .. ", " .. scope)
    while r:left() > 0 do item(r, tree, h.service, 1, records) end
    return "Update of " .. origin .. " (" .. scope .. ")"
  end,
  function(r, tree)
    tree:add(h.newest, r:take(2))
    tree:add(h.missing, r:take(8))
    return "Resend"
  end,
  function(r, tree)
    add_address(tree, h.from, r, " part ")
    return "Database request"
  end,
  function(r, tree)
    add_address(tree, h.from, r, " part ")
    if r:left() > 0 then add_address(tree, h.next, r, " part ") end
    return "Database reply"
  end,
}

local function packet(r, parent)
  local tree = parent:add(hsls, r.buffer())
  r:take(1)
  add_version(tree, h.version, r)
  tree:add(h.numbered, r:take(1))
  tree:add(h.number, r:take(2))
  tree:add(h.instance, r:take(4))
  add_address(tree, h.sender, r)
  local summaries = {}
  while r:left() > 0 do
    summaries[#summaries + 1] = item(r, tree, h.message, 2, messages) or "Unknown message"
  end
  return table.concat(summaries, ", ")
end

function hsls.dissector(buffer, pinfo, tree)
  if buffer:len() == 0 then return 0 end
  local alone = buffer(0, 1):uint() ~= MAGIC
  pinfo.cols.protocol = alone and "ETX" or "HSLS"
  local whole, result = pcall(alone and beacon or packet, reader(buffer, 0, buffer:len()), tree)
  if not whole then
    if type(result) ~= "table" then error(result, 0) end
    result = "Malformed: " .. result[1]
    tree:add(hsls, buffer(), result):add_proto_expert_info(malformed, result)
  end
  pinfo.cols.info = result
  return buffer:len()
end

DissectorTable.get("udp.port"):add(PORT, hsls)
