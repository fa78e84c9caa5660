// The synthesized chip, with the ports that sim://'s harness expects.
module board (
    input sys, locked, sck_i, mosi_i, cs_n_i, sync_in_i,
    input [14:0] ports_i,
    output [14:0] ports_o, ports_oe,
    output dir_o, miso_o, miso_oe, psram_cs_n_o, sync_out_o
);
    wire [14:0] ports;
    wire sck = sck_i, mosi = mosi_i, cs_n = cs_n_i, sync_in = sync_in_i;
    wire dir, miso, psram_cs_n, sync_out;

    top chip (
        .clk12_0__io(sys), .ports_0__io(ports), .dir_0__io(dir),
        .sck_0__io(sck), .mosi_0__io(mosi), .miso_0__io(miso), .cs_n_0__io(cs_n),
        .psram_cs_n_0__io(psram_cs_n), .sync_out_0__io(sync_out), .sync_in_0__io(sync_in)
    );

    // A net does not tell who drives it, so the enables are read at the pad cells.
`define PORT(index, pad) \
    assign ports_oe[index] = chip.pad.OUTPUT_ENABLE; \
    assign ports[index] = ports_oe[index] ? 1'bz : ports_i[index];
    `PORT(0, ports_pad0)   `PORT(1, ports_pad1)   `PORT(2, ports_pad2)   `PORT(3, ports_pad3)
    `PORT(4, ports_pad4)   `PORT(5, ports_pad5)   `PORT(6, ports_pad6)   `PORT(7, ports_pad7)
    `PORT(8, ports_pad8)   `PORT(9, ports_pad9)   `PORT(10, ports_pad10) `PORT(11, ports_pad11)
    `PORT(12, ports_pad12) `PORT(13, ports_pad13) `PORT(14, ports_pad14)

    assign ports_o = ports & ports_oe;
    assign miso_oe = chip.miso_pad0.OUTPUT_ENABLE;
    assign {dir_o, miso_o, psram_cs_n_o, sync_out_o} = {dir, miso, psram_cs_n, sync_out};
endmodule

// Yosys's model of the PLL is empty. Here the harness supplies the 30 MHz, and says when they are stable.
module pll_stand_in #(parameter FEEDBACK_PATH = "", DIVR = 0, DIVF = 0, DIVQ = 0, FILTER_RANGE = 0) (
    input PACKAGEPIN, RESETB, BYPASS,
    output PLLOUTGLOBAL, LOCK
);
    assign PLLOUTGLOBAL = PACKAGEPIN;
    assign LOCK = board.locked && RESETB && !BYPASS;
endmodule
