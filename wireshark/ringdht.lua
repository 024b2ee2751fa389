-- Wireshark dissector for ringdht. docs/wire.md describes the format and how to install this.
-- It recognises datagrams by their first bytes, on any UDP port. It needs Lua 5.2 or later.

local ringdht = Proto("ringdht", "ringdht")

local kinds = {
	[1] = "register", [2] = "setup-dht", [3] = "dht-complete", [4] = "query-dht", [5] = "leave-dht",
	[6] = "dht-rebuilt", [7] = "deregister", [8] = "join-dht", [9] = "teardown-dht", [10] = "teardown-complete",
	[11] = "set-id", [12] = "store", [13] = "query", [14] = "teardown", [15] = "reset-id",
	[16] = "reset-left", [17] = "reset-right", [18] = "rebuild-dht", [19] = "copy", [20] = "write",
	[21] = "replicate", [22] = "replicated", [23] = "ping", [24] = "scan", [25] = "census",
	[26] = "feed", [27] = "aside", [28] = "transact",
	[32] = "hello", [33] = "suspect", [34] = "abandon", [35] = "get-view", [36] = "list-peers",
	[37] = "create-table", [38] = "drop-table", [39] = "evict", [40] = "accept-loss", [41] = "events",
	[42] = "may-join", [43] = "please-set-up", [44] = "step-down", [45] = "rebalance", [46] = "set-backups",
	[47] = "discard",
	[48] = "prepare", [49] = "survey", [50] = "seal", [51] = "commit", [52] = "abort",
	[53] = "probe", [54] = "recover", [55] = "please-leave", [56] = "learn", [57] = "teach",
	[64] = "alter-table", [65] = "stage-table", [66] = "renew-table", [67] = "switch-table",
	[80] = "announce", [81] = "raft", [82] = "give-up-servers",
}

-- A reason's value is Wireshark's severity: those that askers handle by themselves are routine.
local ROUTINE, NOTABLE = expert.severity.CHAT, expert.severity.NOTE
local reasons = {
	BAD_REQUEST = NOTABLE, BAD_DATA = NOTABLE, NAME_TAKEN = NOTABLE, ADDRESS_TAKEN = NOTABLE,
	NOT_REGISTERED = NOTABLE, NOT_YOU = NOTABLE, NOT_FREE = NOTABLE, NOT_MEMBER = NOTABLE,
	NOT_LEADER = NOTABLE, TOO_FEW_PEERS = NOTABLE, DHT_EXISTS = NOTABLE, NO_DHT = NOTABLE,
	NOT_FOUND = NOTABLE, TOO_LARGE = NOTABLE, FULL = NOTABLE, UNAVAILABLE = NOTABLE,
	TIMEOUT = NOTABLE, BAD_SECRET = NOTABLE, CONFLICT = NOTABLE,
	BUSY = ROUTINE, STALE = ROUTINE, OUTDATED = ROUTINE, STANDBY = ROUTINE,
}

local MAGIC, HEADER, SEALED = "RD\1", 36, 128
local MAX_DATAGRAM = 1400
local DATA, WELCOME, REFUSED = 1, 2, 3
local MESSAGE, FRAGMENT, LAST_FRAGMENT, ACK, PADDING = 1, 2, 3, 4, 5
local REQUEST, SUCCESS, FAILURE = 0, 1, 2

local types = { "data", "welcome", "refused" }
local frames = {
	"message", "fragment", "last fragment", "ack", "padding",
	"invitation", "probe", "probe answer", "first half", "second half",
}
local roles = { [REQUEST] = "request", [SUCCESS] = "SUCCESS", [FAILURE] = "FAILURE" }
local refusals = { "needs a secret", "has no secret", "has another secret", "port outside the group" }
local outcomes = { [0] = "missing", "found", "conflict" }
local entry_kinds = { "put", "delete", "receipt", "put with a version", "put that expires", "pending", "resolved" }

local f = {
	type = ProtoField.uint8("ringdht.type", "Type", base.DEC, types, 0x7f),
	sealed = ProtoField.bool("ringdht.sealed", "Sealed", 8, nil, SEALED),
	channel = ProtoField.bytes("ringdht.channel", "Channel"),
	number = ProtoField.uint64("ringdht.number", "Number"),
	cookie = ProtoField.uint64("ringdht.cookie", "Cookie", base.HEX),
	refusal = ProtoField.uint8("ringdht.refusal", "Refusal", base.DEC, refusals),
	welcomed = ProtoField.bytes("ringdht.welcomed", "Welcomed channel"),
	ciphertext = ProtoField.bytes("ringdht.ciphertext", "Ciphertext and tag"),
	frame = ProtoField.uint8("ringdht.frame", "Frame", base.DEC, frames),
	fragment = ProtoField.uint64("ringdht.fragment", "Fragment"),
	continues = ProtoField.string("ringdht.continues", "Continues"),
	largest = ProtoField.uint64("ringdht.ack.largest", "Largest datagram seen"),
	next = ProtoField.uint64("ringdht.ack.next", "Next fragment wanted"),
	bits = ProtoField.bytes("ringdht.ack.bits", "Later fragments held"),
	kind = ProtoField.string("ringdht.kind", "Kind"),
	role = ProtoField.string("ringdht.role", "Role"),
	request = ProtoField.uint64("ringdht.request", "Request id", base.HEX),
	outcome = ProtoField.string("ringdht.outcome", "outcome"),
}
-- The fields of bodies that can be filtered on. Others are shown as plain text.
local body_fields = {}
for name in ("dht epoch id n owner table seq session flags"):gmatch("%S+") do
	f[name] = ProtoField.uint64("ringdht." .. name, name)
	body_fields[name] = "uint"
end
for name in ("name addr new_leader key asker names reason message cause overlay"):gmatch("%S+") do
	f[name] = ProtoField.string("ringdht." .. name, name)
	body_fields[name] = "string"
end
ringdht.fields = f

local malformed = ProtoExpert.new("ringdht.malformed", "Malformed", expert.group.MALFORMED, expert.severity.WARN)
ringdht.experts = { malformed }

-- CBOR --------------------------------------------------------------------------------------

local UINT, NEGATIVE, BYTES, TEXT, ARRAY, MAP, SIMPLE = 0, 1, 2, 3, 4, 5, 7
local MAX_DEPTH = 16

-- decode reads the item at an offset, as much of it as lies before stop, and returns it with the
-- offset after it. It returns nil if not even its head is there.
local function decode(tvb, at, stop, depth)
	if at >= stop or depth > MAX_DEPTH then return nil end
	local first = tvb(at, 1):uint()
	local info = first % 32
	local size = info < 24 and 0 or ({ 1, 2, 4, 8 })[info - 23]
	if not size or at + 1 + size > stop then return nil end
	local item = { major = math.floor(first / 32), big = size > 0 and tvb(at + 1, size):uint64() or UInt64(info) }
	local after = at + 1 + size
	item.number = item.big:tonumber()
	if item.major == BYTES or item.major == TEXT then
		local length = item.number < stop - after and item.big:lower() or stop - after
		item.start, item.cut = after, length < item.number
		item.text, after = length > 0 and tvb:raw(after, length) or "", after + length
	elseif item.major == ARRAY or item.major == MAP then
		while not item.cut and #item < item.number * (item.major == MAP and 2 or 1) do
			local child, child_end = decode(tvb, after, stop, depth + 1)
			item[#item + 1], item.cut, after = child, not child or child.cut, child_end or after
		end
	end
	item.range = tvb(at, after - at)
	return item, after
end

-- quote makes any bytes one short line of valid UTF-8.
local function quote(bytes)
	local shown = bytes:sub(1, 80):gsub("%c", function(c) return ("\\x%02x"):format(c:byte()) end)
	if shown:find("[\128-\255]") then
		shown = ByteArray.new(shown, true):tvb("text")():string(ENC_UTF_8)
	end
	return '"' .. shown .. (#bytes > 80 and '..."' or '"')
end

local function plain(item)
	if item.major == UINT then return tostring(item.big) end
	if item.major == NEGATIVE then return "-" .. tostring(item.big + 1) end
	if item.major == TEXT then return quote(item.text) end
	if item.major == BYTES then return tostring(item.big) .. " bytes" end
	if item.major == ARRAY or item.major == MAP then return tostring(item.big) .. " items" end
	return item.major == SIMPLE and ({ [20] = "false", "true", "null" })[item.big:lower()] or "?"
end

-- Bodies ------------------------------------------------------------------------------------

local route = "dht epoch flags origin path asker "
local batch = "dht epoch owner seq room entries clock safe disk_state disk_log disk_room"
local answer = "outcome epoch owner names value version ttl sum"
local array_bodies = {
	["query"] = route .. "table key", ["write"] = route .. "session seq floor expect entries expect if_version action column by",
	["store"] = batch, ["copy"] = batch, ["replicate"] = batch, ["replicated"] = batch,
	["SUCCESS query"] = answer, ["SUCCESS write"] = answer,
}
-- These go in the Info column, when they are at the top of a body.
local summed_up = { name = true, new_leader = true, id = true, n = true, cause = true, names = true }

local function varint(bytes, at)
	local value = 0
	for i = 0, 4 do
		local byte = bytes:byte(at + i)
		if not byte then return nil end
		value = value + byte % 128 * 128 ^ i
		if byte < 128 then return math.floor(value), at + i + 1 end
	end
end

local function show_entries(tvb, tree, item, words)
	local bytes, at, keys = item.text, 1, 0
	while entry_kinds[bytes:byte(at) or 0] do
		local sizes, key_at = {}, at + 1
		for i = 1, 3 do
			sizes[i], key_at = varint(bytes, key_at)
			if not key_at then return end
		end
		local after = key_at + sizes[2] + sizes[3]
		local entry = tree:add(tvb(item.start + at - 1, math.min(after, #bytes + 1) - at),
			("%s, table %d, value of %d bytes"):format(entry_kinds[bytes:byte(at)], sizes[1], sizes[3]))
		if sizes[2] > 0 and key_at + sizes[2] <= #bytes + 1 then
			local range = tvb(item.start + key_at - 1, sizes[2])
			entry:add_packet_field(f.key, range, ENC_UTF_8)
			keys = keys + 1
			words[#words + 1] = keys == 1 and quote(range:raw()) or keys == 2 and "and more" or nil
		end
		at = after
	end
end

-- show adds an item of a body to the tree, and what is worth saying of it to words.
local function show(tvb, tree, name, item, words)
	if name == "outcome" and item.major == UINT then
		words[#words + 1] = outcomes[item.big:lower()] or plain(item)
		return tree:add(f.outcome, item.range, words[#words])
	elseif body_fields[name] == "uint" and item.major == UINT then
		words[#words + 1] = summed_up[name] and name .. "=" .. plain(item) or nil
		return tree:add(f[name], item.range, item.big)
	elseif body_fields[name] == "string" and item.text and item.text ~= "" then
		local added = tree:add_packet_field(f[name], tvb(item.start, #item.text), ENC_UTF_8)
		if name == "reason" and reasons[item.text] then
			words[#words + 1] = item.text
			return added:add_expert_info(expert.group.RESPONSE_CODE, reasons[item.text], item.text)
		end
		words[#words + 1] = name == "key" and quote(item.text) or summed_up[name] and name .. "=" .. quote(item.text) or nil
		return added
	end
	local node = tree:add(item.range, name .. ": " .. plain(item))
	if name == "entries" and item.major == BYTES then
		show_entries(tvb, node, item, words)
	elseif name == "value" and item.major == BYTES then
		local record = decode(tvb, item.start, item.start + #item.text, 0)
		if record and record.major == ARRAY then show(tvb, node, "record", record, {}) end
	elseif item.major == ARRAY then
		for i, child in ipairs(item) do show(tvb, node, tostring(i - 1), child, {}) end
	elseif item.major == MAP then
		for i = 2, #item, 2 do show(tvb, node, quote(item[i - 1].text or ""):sub(2, -2), item[i], name == "body" and words or {}) end
	end
end

-- envelope returns the message that starts at an offset and its label, or nil if none does.
local function envelope(tvb, at, stop)
	local m = decode(tvb, at, stop, 0)
	if not m or m.major ~= ARRAY or m.number < 4 or #m < 2 or m[1].major ~= UINT or m[2].major ~= UINT then return nil end
	m.kind, m.role = kinds[m[1].big:lower()], m[2].big:lower()
	if not m.kind or not roles[m.role] then return nil end
	return m, m.role == REQUEST and m.kind or roles[m.role] .. " " .. m.kind
end

local function show_message(tvb, tree, m, label)
	local words, body = { label }, m[4]
	tree:add(f.kind, m[1].range, m.kind)
	tree:add(f.role, m[2].range, roles[m.role])
	if m[3] then tree:add(f.request, m[3].range, m[3].big) end
	if body and body.major == ARRAY and array_bodies[label] then
		local i = 1
		for name in array_bodies[label]:gmatch("%S+") do
			if body[i] then show(tvb, tree, name, body[i], words) end
			i = i + 1
		end
	elseif body then
		show(tvb, tree, "body", body, words)
	end
	return table.concat(words, " ")
end

-- Frames ------------------------------------------------------------------------------------

-- streams[channel][n] is what fragment n was first taken for, which later passes keep to.
local streams = {}
function ringdht.init() streams = {} end

-- A fragment starts a message if the one before it ended one. Where the capture lacks that one,
-- it is taken for a start if it looks like one.
local function show_fragment(tvb, tree, channel, at, stop, last)
	local number = tvb(at, 8):uint64()
	tree:add(f.fragment, tvb(at, 8))
	if stop == at + 8 then return "keep-alive" end
	streams[channel] = streams[channel] or {}
	local stream, n = streams[channel], number:tonumber()
	local before, m, label = stream[n - 1], envelope(tvb, at + 8, stop)
	if not stream[n] and before and not before.last then
		stream[n] = { last = last, label = before.label }
	elseif not stream[n] then
		stream[n] = { last = last, label = label, first = m ~= nil }
	end
	if stream[n].first and m then
		return show_message(tvb, tree, m, label) .. (last and "" or " (begins)")
	end
	label = stream[n].label or "a message"
	tree:add(f.continues, tvb(at + 8, stop - at - 8), label):set_generated()
	return label .. (last and " (ends)" or " (continues)")
end

local function show_frame(tvb, tree, channel, kind, at, stop)
	if kind == MESSAGE then
		local m, label = envelope(tvb, at, stop)
		return m and show_message(tvb, tree, m, label)
	elseif (kind == FRAGMENT or kind == LAST_FRAGMENT) and stop - at >= 8 then
		return show_fragment(tvb, tree, channel, at, stop, kind == LAST_FRAGMENT)
	elseif kind == ACK and stop - at >= 24 then
		tree:add(f.largest, tvb(at + 8, 8))
		tree:add(f.next, tvb(at + 16, 8))
		if stop - at > 24 then tree:add(f.bits, tvb(at + 24, stop - at - 24)) end
		return "ack"
	end
	return not frames[kind] and "unknown frame" or kind >= PADDING and frames[kind] or nil
end

-- show_frames shows as much as was captured of a datagram that ends at stop.
local function show_frames(tvb, tree, channel, at, stop, say)
	local captured = math.min(stop, tvb:len())
	while at + 3 <= captured do
		local after = at + 3 + tvb(at + 1, 2):uint()
		if after > stop then break end
		local kind, seen = tvb(at, 1):uint(), math.min(after, captured)
		local frame = tree:add(f.frame, tvb(at, seen - at), kind)
		local summary = show_frame(tvb, frame, channel, kind, at + 3, seen)
		if not summary and seen == after then break end
		frame:append_text(": " .. (summary or "not captured"))
		say(summary or "not captured")
		at = after
	end
	if at < stop and captured == stop then
		tree:add_proto_expert_info(malformed, "The rest is not a frame")
		say("malformed")
	end
end

-- Datagrams ---------------------------------------------------------------------------------

local function is_datagram(tvb, at)
	return at + HEADER <= tvb:len() and tvb:raw(at, #MAGIC) == MAGIC and types[tvb(at + 3, 1):uint() % SEALED] ~= nil
end

local function show_datagram(tvb, root, at, stop, say)
	local captured = math.min(stop, tvb:len())
	local tree, flags = root:add(ringdht, tvb(at, captured - at)), tvb(at + 3, 1)
	local kind, sealed, payload = flags:uint() % SEALED, flags:uint() >= SEALED, at + HEADER
	tree:add(f.type, flags)
	tree:add(f.sealed, flags)
	tree:add(f.channel, tvb(at + 4, 16))
	tree:add(f.number, tvb(at + 20, 8))
	if kind == REFUSED then
		tree:add(f.refusal, tvb(at + 35, 1))
		return say("refused: " .. (refusals[tvb(at + 35, 1):uint()] or "unknown"))
	end
	tree:add(f.cookie, tvb(at + 28, 8))
	local knock = kind == DATA and tvb:raw(at + 28, 8) == ("\0"):rep(8)
	if sealed then
		if captured > payload then tree:add(f.ciphertext, tvb(payload, captured - payload)) end
		say(knock and "sealed knock" or kind == WELCOME and "sealed welcome" or "sealed data")
	elseif kind == WELCOME then
		if captured >= payload + 16 then tree:add(f.welcomed, tvb(payload, 16)) end
		say("welcome")
	elseif knock then
		say("knock")
	else
		show_frames(tvb, tree, tvb:raw(at + 4, 16), payload, stop, say)
	end
end

-- With segmentation offload, a capture on the sending host has a run of datagrams as one packet.
-- All but the last have one size, which shows where the start of the header comes again.
local function datagram_size(tvb)
	local bytes = tvb:raw(0, math.min(tvb:len(), MAX_DATAGRAM + HEADER))
	local again = bytes:find(bytes:sub(1, 20), HEADER + 1, true)
	return math.min(again and again - 1 or tvb:reported_len(), MAX_DATAGRAM)
end

function ringdht.dissector(tvb, pinfo, root)
	if not is_datagram(tvb, 0) then return 0 end
	local said, times = {}, {}
	local function say(summary)
		if said[#said] ~= summary then said[#said + 1] = summary end
		times[#said] = (times[#said] or 0) + 1
	end
	local size, at = datagram_size(tvb), 0
	while is_datagram(tvb, at) do
		show_datagram(tvb, root, at, math.min(at + size, tvb:reported_len()), say)
		at = at + size
	end
	for i, count in ipairs(times) do said[i] = count > 1 and ("%s x%d"):format(said[i], count) or said[i] end
	pinfo.cols.protocol = "ringdht"
	pinfo.cols.info = table.concat(said, ", ")
	return tvb:len()
end

ringdht:register_heuristic("udp", function(tvb, pinfo, root) return ringdht.dissector(tvb, pinfo, root) > 0 end)
DissectorTable.get("udp.port"):add_for_decode_as(ringdht)
