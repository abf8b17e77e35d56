//! Strongly linearizable objects on an slmem server.
