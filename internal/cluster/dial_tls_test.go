package cluster

import (
	"errors"
	"net"
	"syscall"
	"testing"
)

func TestAResetIsBlamedOnlyOnACertificateThatNoNodeHasAccepted(t *testing.T) {
	var d Dialer
	none := certificateRequest{offered: "none is set", isBad: true}
	isBlamed := func(r certificateRequest, err error) bool {
		return errors.Is(d.blameCertificate(&r, err), ErrClientCertificate)
	}
	if !isBlamed(none, syscall.ECONNRESET) || isBlamed(certificateRequest{offered: "a valid one"}, syscall.ECONNRESET) {
		t.Error("before any login, a reset must be blamed on a bad certificate alone")
	}
	_ = d.blameCertificate(&none, nil)
	if isBlamed(none, syscall.ECONNRESET) || !isBlamed(none, &net.OpError{Op: "remote error", Err: errors.New("certificate required")}) {
		t.Error("after a login without a certificate, only an alert must be blamed on that")
	}
}
