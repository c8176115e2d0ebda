package conformance_test

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"strings"
	"sync"

	"golang.org/x/net/dns/dnsmessage"
)

// hosts is the file from which the driver resolves names.
var hosts = hostsFile{ips: map[string][]string{}}

type hostsFile struct {
	path string

	mu  sync.Mutex // guards ips and the file
	ips map[string][]string
}

// set replaces the addresses of name.
func (h *hostsFile) set(name string, ips ...string) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.ips[name] = ips
	var text []byte
	for name, ips := range h.ips {
		for _, ip := range ips {
			text = fmt.Appendln(text, ip, name)
		}
	}
	return replaceFile(h.path, text)
}

// hostsResolver answers DNS queries from a hosts file, with no network.
func hostsResolver(path string) *net.Resolver {
	return &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) {
		resolver, server := net.Pipe()
		go func() {
			defer server.Close()
			_ = answerQuery(server, path) // the lookup fails with it
		}()
		return resolver, nil
	}}
}

// answerQuery answers one query in the format of DNS over TCP.
func answerQuery(conn net.Conn, path string) error {
	var size uint16
	if err := binary.Read(conn, binary.BigEndian, &size); err != nil {
		return err
	}
	query := make([]byte, size)
	if _, err := io.ReadFull(conn, query); err != nil {
		return err
	}
	var message dnsmessage.Message
	if err := message.Unpack(query); err != nil {
		return err
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	question := message.Questions[0]
	message.Response, message.Authoritative = true, true
	for line := range strings.Lines(string(text)) {
		if fields := strings.Fields(line); question.Type == dnsmessage.TypeA && fields[1]+"." == question.Name.String() {
			message.Answers = append(message.Answers, dnsmessage.Resource{
				Header: dnsmessage.ResourceHeader{Name: question.Name, Class: question.Class},
				Body:   &dnsmessage.AResource{A: netip.MustParseAddr(fields[0]).As4()},
			})
		}
	}
	answer, err := message.Pack()
	if err != nil {
		return err
	}
	_, err = conn.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(answer))), answer...))
	return err
}
