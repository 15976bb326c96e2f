// Says how a write ended: "ok", or the error, such as a Modbus exception.
return { topic: msg.topic, payload: msg.error ? String(msg.error.message ?? msg.error) : "ok" };
