package topology

import (
	"cmp"
	"strconv"
	"strings"
)

// A Redirect is a MOVED or ASK reply.
type Redirect struct {
	Ask  bool
	Slot Slot
	To   Addr // its host may be UnknownHost
}

// ParseRedirect reads the text of an error that the node at from replied.
func ParseRedirect(text string, from Addr) (Redirect, bool) {
	words := strings.Split(text, " ")
	if len(words) != 3 || words[0] != "MOVED" && words[0] != "ASK" {
		return Redirect{}, false
	}
	slot, slotErr := strconv.ParseUint(words[1], 10, 16)
	// Nodes put no brackets around an IPv6 address.
	colon := strings.LastIndexByte(words[2], ':')
	port, portErr := ParsePort(words[2][colon+1:])
	if slotErr != nil || slot >= NumSlots || colon < 0 || portErr != nil {
		return Redirect{}, false
	}
	host := cmp.Or(strings.Trim(words[2][:colon], "[]"), from.Host)
	return Redirect{Ask: words[0] == "ASK", Slot: Slot(slot), To: Addr{host, port}}, true
}
