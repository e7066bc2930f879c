# yaml-language-server: $schema=../../schema/config.schema.json
listeners:
  - address: 127.0.0.1:1883
http:
  address: 127.0.0.1:8080
password_file: passwd   # every password is "demo", so keep this on loopback
policies: policies
data_dir: data
