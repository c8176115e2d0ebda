package main

import (
	"errors"
	"net"
	"net/url"
	"os"
	"strings"

	"github.com/slotgate/slotgate/internal/configfile"
	"github.com/slotgate/slotgate/internal/service/access/serviceaccount"
)

// kubernetesFlags say how to check the tokens of the service accounts that the callers file names.
type kubernetesFlags struct {
	ServiceAccountAudience   string   `group:"Service accounts" default:"slotgate" help:"The audience that a service account's token must have."`
	ServiceAccountIssuers    []string `group:"Service accounts" placeholder:"ISSUER" help:"Issuers to accept besides the one that the API server names, separated by commas."`
	KubernetesAPI            string   `group:"Service accounts" name:"kubernetes-api" placeholder:"URL" help:"The API server that publishes the signing keys. Defaults to that of the pod's cluster."`
	KubernetesCredentialsDir string   `group:"Service accounts" default:"/var/run/secrets/kubernetes.io/serviceaccount" help:"The directory of the server's own token, and of the API server's ca.crt."`
}

// verifier returns nil if no API server is known.
func (f *kubernetesFlags) verifier(watcher *configfile.Watcher) (*serviceaccount.Verifier, error) {
	api := strings.TrimSuffix(f.KubernetesAPI, "/")
	if host := os.Getenv("KUBERNETES_SERVICE_HOST"); api == "" && host != "" {
		api = "https://" + net.JoinHostPort(host, os.Getenv("KUBERNETES_SERVICE_PORT"))
	}
	if api == "" {
		return nil, nil
	}
	if parsed, err := url.Parse(api); err != nil || parsed.Scheme != "https" || parsed.Host == "" || parsed.User != nil {
		return nil, misuse{errors.New("--kubernetes-api must be https://HOST:PORT")}
	}
	if f.ServiceAccountAudience == "" {
		return nil, misuse{errors.New("--service-account-audience must not be empty")}
	}
	return serviceaccount.New(serviceaccount.Config{
		APIServer: api, CredentialsDir: f.KubernetesCredentialsDir,
		Audience: f.ServiceAccountAudience, Issuers: f.ServiceAccountIssuers, Watcher: watcher,
	}), nil
}
