package confimport

import (
	"slices"
	"strings"
)

// scope says what an option is about.
type scope int

const (
	unknown scope = iota
	ofBroker
	ofListener
	ofAccess // of a listener under per_listener_settings, else of the broker
	ofBridge
)

// options are those of Mosquitto 1.6 to 2.1. One that ends in _ stands for all that start so.
var options = map[scope][]string{
	ofBroker: strings.Fields(`allow_duplicate_messages autosave_interval autosave_on_changes check_retain_source
		clientid_prefixes connection_messages enable_control_api global_max_clients global_max_connections global_plugin
		include_dir log_ max_inflight_bytes max_inflight_messages max_keepalive max_packet_size max_queued_bytes
		max_queued_messages memory_limit message_size_limit packet_buffer_size per_listener_settings persistence
		persistence_file persistence_location persistent_client_expiration pid_file plugin_load queue_qos0_messages
		retain_available retain_expiry_interval retained_persistence retry_interval set_tcp_nodelay store_clean_interval
		sys_interval upgrade_outgoing_qos user websockets_headers_size websockets_log_level`),
	ofListener: strings.Fields(`accept_protocol_versions bind_address bind_interface cafile capath certfile ciphers
		ciphers_tls1.3 crlfile dhparamfile disable_client_cert_date_checks enable_proxy_protocol http_dir keyfile listener
		listener_allow_anonymous listener_auto_id_prefix max_connections max_qos max_topic_alias max_topic_alias_broker
		mount_point plugin_use port protocol proxy_protocol_v2_require_tls psk_hint require_certificate socket_domain
		tls_engine tls_engine_kpass_sha1 tls_keyform tls_version use_identity_as_username use_subject_as_username
		use_username_as_clientid websockets_origin`),
	ofAccess: strings.Fields(`acl_file allow_anonymous allow_zero_length_clientid auth_opt_ auth_plugin
		auth_plugin_deny_special_chars auto_id_prefix password_file plugin plugin_opt_ psk_file`),
	ofBridge: strings.Fields(`address addresses bridge_ cleansession clientid connection idle_timeout keepalive_interval
		local_cleansession local_clientid local_password local_username notification_topic notifications
		notifications_local_only password remote_clientid remote_password remote_username restart_timeout round_robin
		start_type threshold topic try_private username`),
}

func scopeOf(key string) scope {
	for where, keys := range options {
		if isAmong(key, keys) {
			return where
		}
	}
	return unknown
}

func isAmong(key string, keys []string) bool {
	return slices.ContainsFunc(keys, func(k string) bool { return k == key || strings.HasSuffix(k, "_") && strings.HasPrefix(key, k) })
}

// instead says what takes the place of options that are not carried over.
var instead = map[string]string{
	"log_ connection_messages websockets_log_level": "mqttguard logs to standard error",
	"pid_file user": "that is for the service manager",
	"persistence persistence_file persistence_location retained_persistence autosave_interval autosave_on_changes": `mqttguard always saves, in data_dir; "import retained" brings the retained messages`,
	"ciphers ciphers_tls1.3 dhparamfile tls_version bridge_tls_version":                                            "mqttguard offers TLS 1.2 and 1.3 with safe ciphers; see legacy_ciphers for old devices",
	"cafile capath crlfile use_identity_as_username use_subject_as_username":                                       `without "require_certificate true" no client is asked for a certificate`,
	"bridge_insecure": "the upstream's certificate must be valid for its address",
	"include_dir":     "Mosquitto follows it only in the main file",
}

// nameTheRest warns of every line that nothing has handled.
func (c *conf) nameTheRest() {
	for _, l := range c.lines {
		if l.handled {
			continue
		}
		why := "mqttguard has no such setting"
		for keys, text := range instead {
			if isAmong(l.key, strings.Fields(keys)) {
				why = text
			}
		}
		c.warn(l, "%q is not carried over: %s", l.key, why)
	}
}
