package cluster

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"syscall"
	"time"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// ErrClientCertificate reports that a node does not accept the server's certificate, or its lack of one.
var ErrClientCertificate = errors.New("the node wants a valid client certificate (--cluster-cert-file)")

// startTLS secures s, if TLS is on. The request is nil unless the node asked for a certificate.
func (d *Dialer) startTLS(ctx context.Context, s *SyncConn, name string) (request *certificateRequest, err error) {
	if d.TLS == nil {
		return nil, nil
	}
	config := d.TLS().Clone()
	config.ServerName = cmp.Or(d.ServerName, name)
	config.GetClientCertificate = func(info *tls.CertificateRequestInfo) (*tls.Certificate, error) {
		request = new(certificateRequest)
		return request.answer(info, config.Certificates), nil
	}
	secured := tls.Client(s.socket, config)
	s.stream = secured
	err = secured.HandshakeContext(ctx)
	switch {
	case errors.As(err, new(*tls.CertificateVerificationError)):
		return nil, &RefusedError{err}
	case err != nil && ctx.Err() != nil:
		return nil, fmt.Errorf("%w %w", SilenceError(time.Since(s.opened)), ErrHandshake)
	}
	return request, err
}

// A certificateRequest is a node's request for a client certificate, and how it was answered.
type certificateRequest struct {
	offered string // describes the certificate
	isBad   bool   // a node that checks it is sure to refuse it
}

func (r *certificateRequest) answer(info *tls.CertificateRequestInfo, own []tls.Certificate) *tls.Certificate {
	if len(own) == 0 {
		r.offered, r.isBad = "none is set", true
		return new(tls.Certificate)
	}
	leaf := own[0].Leaf
	r.offered = fmt.Sprintf("the one for %q", leaf.Subject.String())
	switch now := time.Now(); {
	case info.SupportsCertificate(&own[0]) != nil:
		r.offered, r.isBad = r.offered+" is not from an authority that it trusts", true
		return new(tls.Certificate)
	case now.After(leaf.NotAfter):
		r.offered, r.isBad = r.offered+" expired at "+leaf.NotAfter.Format(time.RFC3339), true
	case now.Before(leaf.NotBefore):
		r.offered, r.isBad = r.offered+" is valid only from "+leaf.NotBefore.Format(time.RFC3339), true
	default:
		r.offered = "it rejects " + r.offered
	}
	return &own[0]
}

// blameCertificate returns a refusal if the answer to r, which may be nil, is why a dial failed,
// and otherwise err. In TLS 1.3 a node rejects it after the handshake, and its alert can be lost
// when the connection is reset. But a node may also ask for a certificate, and not need it.
func (d *Dialer) blameCertificate(r *certificateRequest, err error) error {
	if r == nil {
		return err
	}
	if err == nil {
		d.accepted.Store(r)
		return nil
	}
	accepted := d.accepted.Load()
	remote, ok := errors.AsType[*net.OpError](err)
	alerted := ok && remote.Op == "remote error"
	closed := errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE) || errors.Is(err, errClosed)
	if alerted || closed && r.isBad && (accepted == nil || *accepted != *r) {
		return &RefusedError{fmt.Errorf("%w, and %s: %w", ErrClientCertificate, r.offered, err)}
	}
	return err
}

func isWrongName(err error) bool { return errors.As(err, new(x509.HostnameError)) }

// hostnameOf returns the name that the node at to has announced, if its certificate is to be
// checked for that, and otherwise "".
func (d *Dialer) hostnameOf(to Endpoint) string {
	if hostname, ok := d.hostnames.Load(to.Addr); ok && d.ServerName == "" && to.Name == to.Addr.Host && hostname != to.Name {
		return hostname.(string)
	}
	return ""
}

// NoteHostname records the cluster-announce-hostname of a node. It must come from a node
// whose own certificate was verified.
func (d *Dialer) NoteHostname(addr topology.Addr, hostname string) {
	if d.TLS != nil && hostname != "" {
		d.hostnames.Store(addr, hostname)
	}
}

// NoteHostnames is NoteHostname for each node of a report, which may be nil.
func (d *Dialer) NoteHostnames(report *topology.Report) {
	if report == nil {
		return
	}
	for addr, hostname := range report.Hostnames {
		d.NoteHostname(addr, hostname)
	}
}

// askForHostname asks a primary for the name of n, which a redirect has named before any
// topology lists it. It reports whether that gave a new one.
func (n *Node) askForHostname(ctx context.Context) bool {
	dialer := n.config.Dialer
	before := dialer.hostnameOf(endpointOf(n.Addr))
	for _, shard := range n.cluster.View().Members {
		if shard.Primary.ConnState(ReadConn) != Up || shard.Primary == n {
			continue
		}
		shard.Primary.Report(ctx)
		// Only this lists a node without slots. The server's user may lack the right.
		reply, _ := shard.Primary.Do(ctx, "CLUSTER", "NODES")
		listed, _ := topology.ParseNodes(reply.Text()) // Only their addresses matter.
		for _, node := range listed {
			dialer.NoteHostname(node.Addr, node.Hostname)
		}
		break
	}
	return dialer.hostnameOf(endpointOf(n.Addr)) != before
}
