using Workerd = import "/workerd/workerd.capnp";

const config :Workerd.Config = (
  services = [
    (name = "scenarios", worker = (
      modules = [(name = "worker.js", esModule = embed "worker.js")],
      compatibilityDate = "2024-09-23",
      bindings = [
        (name = "FLAKY_URL", fromEnvironment = "FLAKY_URL"),
        (name = "DEAD_URL", fromEnvironment = "DEAD_URL")
      ],
      globalOutbound = "loopback"
    )),
    (name = "loopback", network = (allow = ["127.0.0.0/8"]))
  ]
);
