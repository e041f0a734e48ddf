"""401(k) plans and net financial assets, by DML under every bootstrap scheme and by the forest."""
